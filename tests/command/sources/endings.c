/* Loses 100 bytes, and then ends as its argument says. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lose.h"

#define EXIT_GROUP "mov $231, %eax; mov $3, %edi; syscall"
#define COMPUTED_EXIT_GROUP "mov $230, %eax; inc %eax; xor %edi, %edi; syscall"

static const char *ending;

static bool is(const char *name) {
    return strcmp(ending, name) == 0;
}

APART void lose(size_t size) {
    LOSE(malloc(size));
}

static void *outlive_main(void *unused) {
    usleep(20000);
    return unused;
}

static void *churn(void *unused) {
    for (size_t size = 0;; size++)
        free(malloc(size % 100000));
    return unused;
}

static void start_children(char *self) {
    if (fork() == 0) {
        lose(1000);
        wipe_stack();
        exit(0);
    }
    wait(NULL);
    if (fork() == 0) execl(self, self, "exit", NULL);
    wait(NULL);
}

static void rearrange_files(void) {
    printf("written first, ");
    int kept = dup(STDOUT_FILENO);
    fflush(stdout);
    for (int descriptor = 0; descriptor < 2000; descriptor++) {
        if (descriptor != kept) close(descriptor);
    }
    dup2(kept, STDOUT_FILENO);
    dup2(open("own-errors", O_WRONLY | O_CREAT, 0600), STDERR_FILENO);
    if (chdir("/") == 0) printf("and never flushed");
}

static void end_in_the_heap(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, churn, NULL);
    ualarm(5000, 0);
    churn(NULL);
}

int main(int count, char **words) {
    ending = words[count - 1];
    lose(100);
    wipe_stack();
    pthread_t thread;
    if (is("_exit")) _exit(0);
    if (is("_Exit")) _Exit(0);
    if (is("failure")) return 3;
    if (is("term")) raise(SIGTERM);
    if (is("kill")) raise(SIGKILL);
    if (is("abort")) abort();
    if (is("crash")) *(volatile char *)passing = 0;
    if (is("raw")) syscall(SYS_exit_group, 0);
    if (is("instruction")) __asm__ volatile(EXIT_GROUP);
    if (is("computed")) __asm__ volatile(COMPUTED_EXIT_GROUP);
    if (is("busy")) end_in_the_heap();
    if (is("children")) start_children(words[0]);
    if (is("files")) rearrange_files();
    if (is("defaults")) return signal(SIGTERM, SIG_IGN) == SIG_DFL ? 0 : 1;
    if (is("main-first") && pthread_create(&thread, NULL, outlive_main, NULL) == 0) pthread_exit(NULL);
    return 0;
}
