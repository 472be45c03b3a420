/* Uses LeakSanitizer's interface as its argument says. Only the blocks of 100 bytes and 3 MiB are true leaks. */
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lose.h"

#ifndef WEAK
#define WEAK __attribute__((weak))
#endif

WEAK void __lsan_ignore_object(const void *address);
WEAK void __lsan_disable(void);
WEAK void __lsan_enable(void);
WEAK void __lsan_register_root_region(const void *start, size_t size);
WEAK void __lsan_unregister_root_region(const void *start, size_t size);
WEAK void __lsan_do_leak_check(void);
WEAK int __lsan_do_recoverable_leak_check(void);

const char *__lsan_default_suppressions(void);
const char *__lsan_default_options(void);
int __lsan_is_turned_off(void);

const char *__lsan_default_suppressions(void) {
    return getenv("RULES");
}

const char *__lsan_default_options(void) {
    return getenv("DEFAULTS");
}

int __lsan_is_turned_off(void) {
    return getenv("OFF") != NULL;
}

APART void *lose(void *unused) {
    LOSE(malloc(100));
    return unused;
}

APART void lose_known(void) {
    LOSE(malloc(7));
}

/* By a pointer to its last byte, and with a block that only it leads to. Its address is not ignored once it is freed.
 */
APART void ignore(void) {
    for (size_t size = 24; size < 30000000; size *= 7) {
        char **block = malloc(size);
        *block = malloc(5);
        __lsan_ignore_object((char *)block + size - 1);
    }
    __lsan_ignore_object("no block");
    __lsan_ignore_object(NULL);
    passing = malloc(100);
    __lsan_ignore_object(passing);
    free(passing);
    lose(NULL);
}

APART void disable(void) {
    pthread_t thread;
    __lsan_disable();
    __lsan_disable();
    __lsan_enable();
    lose_known();
    pthread_create(&thread, NULL, lose, NULL);
    pthread_join(thread, NULL);
    __lsan_enable();
    lose(NULL);
}

/* A region within a block keeps what it points to, but not that block. */
APART void register_regions(void) {
    void **holder = malloc(100);
    void **outsider = malloc(100);
    holder[1] = malloc(7);
    outsider[1] = malloc(100);
    __lsan_register_root_region(outsider, 100);
    __lsan_register_root_region(holder + 1, sizeof *holder);
    __lsan_register_root_region(mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 4096);
    __lsan_unregister_root_region(outsider, 100);
}

APART void check_and_go_on(void) {
    printf("%d", __lsan_do_recoverable_leak_check());
    lose_known();
    printf("%d", __lsan_do_recoverable_leak_check());
    lose(NULL);
    printf("%d", __lsan_do_recoverable_leak_check());
}

/* Each small block is the only way to one so large that sampling is sure to record it. */
APART void ignore_holders(void) {
    for (int round = 0; round < 300; round++) {
        size_t size = round % 3 == 0 ? 2000 : 16;
        char **ignored = malloc(size);
        __lsan_ignore_object((char *)ignored + size - 1);
        __lsan_disable();
        char **disabled = round % 2 ? malloc(size) : realloc(malloc(8), size);
        __lsan_enable();
        if (round % 50 == 0) *(char *volatile *)ignored = malloc(4 << 20);
        if (round % 25 == 0) *(char *volatile *)disabled = malloc(4 << 20);
    }
    LOSE(malloc(3 << 20));
}

APART void hold(void) {
    passing = malloc(100);
}

APART void check_in_child(void) {
    hold();
    if (fork() == 0) {
        passing = NULL;
        wipe_stack();
        printf("%d ", __lsan_do_recoverable_leak_check());
        fflush(stdout);
        __lsan_do_leak_check();
        _exit(0);
    }
    int status = 0;
    wait(&status);
    printf("%d", WEXITSTATUS(status));
}

int main(int count, char **words) {
    const char *way = words[count - 1];
    if (strcmp(way, "ignore") == 0) ignore();
    if (strcmp(way, "holders") == 0) ignore_holders();
    if (strcmp(way, "child") == 0) check_in_child();
    if (strcmp(way, "disable") == 0) disable();
    if (strcmp(way, "regions") == 0) register_regions();
    if (strcmp(way, "recoverable") == 0) check_and_go_on();
    if (strcmp(way, "known") == 0 || strcmp(way, "late") == 0) lose_known();
    if (strcmp(way, "early") == 0 || strcmp(way, "late") == 0) {
        __lsan_do_leak_check();
        lose(NULL);
        __lsan_do_leak_check();
        puts("went on");
    }
    wipe_stack();
    return 0;
}
