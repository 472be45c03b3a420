/* A plug-in for trading_host.c. */
#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "trading.h"

const struct trader trader = {allocate_in_way, use_up};

static char *from_constructor;

__attribute__((constructor)) static void allocate_early(void) {
    free(strdup("from libc"));
    from_constructor = strdup("kept");
}

__attribute__((destructor)) static void free_late(void) {
    free(from_constructor);
}

const char *whose(void) {
    return "plug-in";
}

int keeps_its_own_bindings(void) {
    CHECK(strcmp(whose(), "plug-in") == 0);
    ((void (*)(void *))(uintptr_t)dlsym(RTLD_DEFAULT, "free"))(strdup("by dlsym"));
    ((void (*)(void *))(uintptr_t)dlsym(RTLD_NEXT, "free"))(strdup("by dlsym"));
    return 0;
}

int sees_errno(void) {
    volatile size_t impossible = SIZE_MAX / 2 - 4095;
    for (int way = 0; way < WAYS_TO_ALLOCATE - 1; way++) {
        errno = 0;
        CHECK(!allocate_in_way(way, impossible) && errno == ENOMEM);
    }
    errno = 0;
    CHECK(!realloc(malloc(1), 0) && errno == 0); /* NOLINT(clang-analyzer-optin.portability.UnixAPI) */
    return 0;
}

static atomic_bool should_stop;

/* Each round goes past a thread's cache, to the structures that threads share. */
static void *churn(void *unused) {
    while (!should_stop) {
        void *blocks[300];
        for (size_t index = 0; index < 300; index++)
            blocks[index] = memset(malloc(index % 2 ? 1000 : 70000), (int)index, 1000);
        for (size_t index = 0; index < 300; index++) {
            CHECK(((unsigned char *)blocks[index])[999] == (unsigned char)index);
            free(blocks[index]);
        }
    }
    return unused;
}

static int beside_threads(void (*action)(void)) {
    pthread_t threads[4];
    mallopt(M_ARENA_MAX, 1);
    for (int index = 0; index < 4; index++)
        CHECK(pthread_create(&threads[index], NULL, churn, NULL) == 0);
    for (int round = 0; round < 100; round++)
        action();
    should_stop = true;
    for (int index = 0; index < 4; index++)
        CHECK(pthread_join(threads[index], NULL) == 0);
    return 0;
}

static void pause_a_little(void) {
    usleep(5000);
}

int runs_threads(void) {
    return beside_threads(pause_a_little);
}

static void fork_and_trim(void) {
    pid_t child = fork();
    if (child == 0) {
        alarm(20);
        malloc_trim(0);
        use_every_tier(NULL);
        _exit(0);
    }
    int status = -1;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

int forks(void) {
    return beside_threads(fork_and_trim);
}

/* This call of dlmopen is bound to libc's, past any wrapper. */
int opens_a_namespace(void) {
    void *libc = dlmopen(LM_ID_NEWLM, "libc.so.6", RTLD_NOW);
    CHECK(libc);
    ((void (*)(void *))(uintptr_t)dlsym(libc, "free"))(malloc(100));
    free(((char *(*)(const char *))(uintptr_t)dlsym(libc, "strdup"))("from the other libc"));
    return dlclose(libc);
}
