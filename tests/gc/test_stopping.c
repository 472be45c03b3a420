/* Threads that are hard to stop, or to find. Each keeps lists that only it can reach, and checks them all the time. */
#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "gc/errands.h"
#include "gc/witness.h"

static _Atomic bool is_done;
static _Atomic size_t lists_checked;

struct cell {
    struct cell *next;
    uintptr_t stamp;
};

static void build_and_check_a_list(void) {
    uintptr_t stamp = (uintptr_t)&stamp + lists_checked;
    struct cell *list = NULL;
    for (size_t index = 0; index < 500; index++) {
        struct cell *cell = collected_block(index % 50 ? 16 + index % 7 * 16 : 3000);
        if (index % 5 == 0) cell = realloc(cell, 100 + index * 8);
        *cell = (struct cell){list, stamp + index};
        list = cell;
        free(collected_block(16 + index % 5 * 16));
    }
    for (size_t index = 500; index-- > 0; list = list->next)
        assert_int_equal(list->stamp, stamp + index);
    lists_checked++;
}

static void collect_repeatedly(void) {
    for (int count = 0; count < 30 || lists_checked < 30; count++)
        collect_cleanly();
    is_done = true;
}

static void (*mischief)(void);

static void collect_or_make_mischief(size_t number) {
    if (number == 0) collect_repeatedly();
    while (!is_done) {
        mischief();
        build_and_check_a_list();
    }
}

static void collect_during(void (*action)(void)) {
    mischief = action;
    run_threads(4, collect_or_make_mischief);
}

static void block_all_signals(void) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
}

TEST_IN_GC_MODES(threads_may_block_all_signals) {
    collect_during(block_all_signals);
}

static void *check_a_list(void *unused) {
    build_and_check_a_list();
    return unused;
}

static void start_short_threads(void) {
    pthread_t joined;
    pthread_t detached;
    assert_int_equal(pthread_create(&joined, NULL, check_a_list, NULL), 0);
    assert_int_equal(pthread_create(&detached, NULL, check_a_list, NULL), 0);
    pthread_detach(detached);
    pthread_join(joined, NULL);
}

TEST_IN_GC_MODES(threads_may_start_and_exit_during_a_collection) {
    collect_during(start_short_threads);
}

static void fork_and_spawn(void) {
    pid_t child = fork();
    if (child == 0) {
        build_and_check_a_list();
        uint64_t collections = gc_stats().collections;
        pac_gc_enable(); /* the collecting thread may have been making a witness */
        pac_gc_enable();
        pac_gc_enable();
        pac_gc_collect();
        _exit(gc_stats().collections == collections || pac_check_heap());
    }
    int status = -1;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    assert_int_equal(status, 0);
    assert_int_equal(system("true"), 0);
}

TEST_WITH_EACH_STOP(threads_may_fork_in_a_loop) {
    collect_during(fork_and_spawn);
}

static void take_libc_locks(void) {
    dlclose(dlopen("libm.so.6", RTLD_NOW));
    FILE *stream = fopen("/dev/null", "w");
    flockfile(stderr);
    fflush(stream);
    build_and_check_a_list();
    funlockfile(stderr);
    fclose(stream);
    localtime_r(&(time_t){0}, &(struct tm){0});
    /* It signals every thread: in glibc with the stop signal's number, and in musl with the stop signal blocked. */
    if (ON_GLIBC || !has_option("stop=signal")) assert_int_equal(setuid(getuid()), 0);
    malloc_trim(0);
}

TEST_WITH_EACH_STOP(threads_may_hold_any_lock) {
    collect_during(take_libc_locks);
}

static _Atomic size_t signals_handled;

static void count_signal(int signal) {
    (void)signal;
    signals_handled++;
}

static void signal_self(void) {
    static _Atomic size_t signals_sent;
    for (int count = 0; count < 200; count++) {
        raise(SIGUSR1);
        size_t sent = ++signals_sent;
        assert_at_least(signals_handled, sent);
    }
}

TEST_WITH_EACH_STOP(no_signal_is_lost_and_no_child_shows) {
    signal(SIGUSR1, count_signal);
    signal(SIGCHLD, (void (*)(int))abort);
    int first_descriptor = dup(0);
    close(first_descriptor);
    collect_during(signal_self);
    assert_true(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
    pac_gc_collect(); /* the threads' last lists may have begun a cycle, and __WALL shows its marker */
    assert_true(waitpid(-1, NULL, __WALL | WNOHANG) < 0 && errno == ECHILD);
    assert_int_equal(dup(0), first_descriptor);
}

static timer_t timer;

static void arm_timer(void) {
    timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, 500000}}, NULL);
}

/* Each thread asks for the next, so that they cannot pile up on a slow machine. */
static void on_timer(union sigval unused) {
    (void)unused;
    build_and_check_a_list();
    arm_timer();
}

TEST_WITH_EACH_STOP(threads_that_libc_starts_are_found) {
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer};
    assert_int_equal(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
    arm_timer();
    collect_repeatedly();
}

static void *outlive_main(void *main_thread) {
    pthread_join((pthread_t)main_thread, NULL);
    collect_during(block_all_signals);
    _exit(0);
}

static void exit_main_thread(void *unused) {
    pthread_t thread;
    pthread_create(&thread, NULL, outlive_main, (void *)pthread_self());
    pthread_exit(unused);
}

static void assert_child_says(void (*action)(void *), const char *expected) {
    char errors[512];
    int status = run_in_child(action, NULL, errors, sizeof errors);
    assert_string_equal(errors, expected);
    assert_int_equal(status, 0);
}

TEST_IN_GC_MODES(the_main_thread_may_have_exited) {
    if (!ON_GLIBC) skip(); /* musl 1.2.3 hangs when a forked child's main thread is joined */
    assert_child_says(exit_main_thread, "");
}

TEST_WITH(a_vfork_child_collects_nothing, "gc=collect") {
    collect_cleanly();
    // NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork): shells do this
    if (vfork() == 0) {
        pac_gc_collect();
        _exit(0);
    }
    // NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
    assert_int_equal(gc_stats().collections, 1);
}

static void deny(long call) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(rules), rules}), 0);
}

TEST_WITH(the_signal_takes_over_where_ptrace_is_denied, "gc=collect") {
    deny(SYS_ptrace);
    collect_during(block_all_signals);
}

/* As on a kernel before 6.7. */
TEST_WITH(the_page_map_is_read_where_it_cannot_be_scanned, "gc=collect") {
    deny(SYS_ioctl);
    collect_during(block_all_signals);
}

static void block_signals_past_libc(uintptr_t unused) {
    (void)unused;
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &(uint64_t){~UINT64_C(0)}, NULL, 8);
}

static void collect_in_vain(void) {
    struct witness garbage = witness_make(48);
    pac_gc_enable();
    pac_gc_collect();
    pac_gc_collect();
    assert_true(witness_is_alive(garbage) && gc_stats().refusals == 2 && gc_stats().reclaimed_bytes == 0);
    assert_null(pac_check_heap());
}

static void collect_beside_a_deaf_thread(void *unused) {
    (void)unused;
    on_other_thread(block_signals_past_libc, 0);
    collect_cleanly();
    deny(SYS_ptrace);
    uint64_t reclaimed = gc_stats().reclaimed_bytes;
    struct witness garbage = witness_make(48);
    pac_gc_enable();
    pac_gc_collect();
    assert_true(witness_is_alive(garbage) && gc_stats().reclaimed_bytes == reclaimed);
}

TEST_WITH(nothing_is_freed_if_a_thread_cannot_be_stopped, "gc=collect") {
    assert_child_says(collect_beside_a_deaf_thread,
                      "pacmalloc: collecting nothing, because a thread did not answer the stop signal\n");
}

static void collect_without_descriptors(void *unused) {
    (void)unused;
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    collect_in_vain();
}

/* By then it has marked. */
static void collect_without_listing(void *unused) {
    (void)unused;
    void *volatile kept = collected_block(48);
    deny(SYS_getdents64);
    collect_in_vain();
    free(kept);
}

TEST_WITH(nothing_is_freed_if_proc_cannot_be_read_and_that_is_said_once, "gc=collect") {
    assert_child_says(collect_without_descriptors,
                      "pacmalloc: collecting nothing, because /proc/self/maps cannot be read\n");
    assert_child_says(
        collect_without_listing,
        "pacmalloc: collecting nothing, because the data of epoll and timers cannot be read from /proc\n");
}
