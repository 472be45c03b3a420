/* Loses 100 bytes, and then ends as its argument says. */
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lose.h"

#define EXIT_GROUP "mov $231, %eax; xor %edi, %edi; syscall"

/* The first holds the bytes that load exit_group's number, and the second loads it. Each is near a system call. */
int store_231(void), return_231(void);
__asm__(".pushsection .text\n"
        "store_231: push %rbp; mov %rsp, %rbp; movl $231, -0x48(%rbp); mov $39, %eax; syscall\n"
        "mov -0x48(%rbp), %eax; pop %rbp; ret\n"
        "return_231: mov $231, %eax; ret; syscall\n"
        ".popsection");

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

static void raise_again(int signal) {
    raise(signal);
}

static void raise_twice(bool is_sysv) {
    if (is_sysv) sysv_signal(SIGTERM, raise_again);
    if (!is_sysv) sigaction(SIGTERM, &(struct sigaction){.sa_handler = raise_again, .sa_flags = SA_RESETHAND}, NULL);
    raise(SIGTERM);
}

static void do_nothing(int signal) {
    (void)signal;
}

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
static bool sees_own_handlers(void) {
    struct sigaction old;
    return signal(SIGTERM, SIG_IGN) == SIG_DFL && ssignal(SIGALRM, SIG_IGN) == SIG_DFL &&
           sigset(SIGABRT, SIG_DFL) == SIG_DFL && sysv_signal(SIGUSR1, raise_again) == SIG_DFL &&
           sysv_signal(SIGUSR1, do_nothing) == raise_again && sigaction(SIGUSR1, NULL, &old) == 0 &&
           old.sa_handler == do_nothing && raise(SIGUSR1) == 0 && signal(SIGUSR1, SIG_IGN) == SIG_DFL;
}

static _Thread_local bool is_held_up;
static sem_t has_taken_signal;

/* The library calls this as it begins a report. */
int __lsan_is_turned_off(void) {
    if (is_held_up) sem_post(&has_taken_signal);
    while (is_held_up)
        pause();
    return 0;
}

static void *take_signal(void *unused) {
    is_held_up = true;
    raise(SIGTERM);
    return unused;
}

static void exit_during_signal(void) {
    pthread_t thread;
    sem_init(&has_taken_signal, 0, 0);
    pthread_create(&thread, NULL, take_signal, NULL);
    while (sem_wait(&has_taken_signal) != 0)
        continue;
    _exit(0);
}

static void end_if_by_signal(void) {
    if (is("term")) raise(SIGTERM);
    if (is("kill")) raise(SIGKILL);
    if (is("abort")) abort();
    if (is("crash")) *(volatile char *)passing = 0; // NOLINT(clang-analyzer-core.NullDereference)
    if (is("usr1")) raise(SIGUSR1);
    if (is("xcpu")) raise(SIGXCPU);
    if (is("one-shot")) raise_twice(false);
    if (is("sysv")) raise_twice(true);
    if (is("overtaken")) exit_during_signal();
    if (is("busy")) end_in_the_heap();
}

int main(int count, char **words) {
    ending = words[count - 1];
    if (is("look-alikes") && (store_231() != 231 || return_231() != 231)) return 1;
    lose(100);
    wipe_stack();
    pthread_t thread;
    if (is("_exit")) _exit(0);
    if (is("_Exit")) _Exit(0);
    if (is("failure")) return 3;
    end_if_by_signal();
    if (is("raw")) syscall(SYS_exit_group, 0);
    if (is("instruction")) __asm__ volatile(EXIT_GROUP);
    if (is("thread")) syscall(SYS_exit, 3);
    if (is("quick")) quick_exit(0);
    if (is("children")) start_children(words[0]);
    if (is("files")) rearrange_files();
    if (is("defaults")) return sees_own_handlers() ? 0 : 1;
    if (is("main-first") && pthread_create(&thread, NULL, outlive_main, NULL) == 0) pthread_exit(NULL);
    return 0;
}
