/* Threads that are hard to stop, or to find. */
#include <dlfcn.h>
#include <errno.h>
#include <linux/io_uring.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/times.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/obstacles.h"
#include "gc/witness.h"

TEST_IN_GC_MODES(threads_may_block_all_signals) {
    collect_during(block_all_signals);
}

#define FAR_APART (32 * MIB / sizeof(char *))

static char *volatile *far_places;

static void swap_or_collect(size_t role) {
    int poller = epoll_create1(0);
    for (int count = 0; role == 0 && count < 40; count++)
        pac_gc_collect();
    if (role == 0) is_done = true;
    while (!is_done) {
        epoll_wait(poller, &(struct epoll_event){0}, 1, 3);
        char *first = far_places[0];
        far_places[0] = far_places[FAR_APART];
        far_places[FAR_APART] = first;
    }
}

/* A swap between the scans of the two places would hide one of the pointers. */
TEST_WITH(a_wait_that_ends_during_a_collection_returns_only_after_it, "gc=collect") {
    size_t size = (FAR_APART + 1) * sizeof(char *);
    far_places = memset(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, size);
    struct witness witnesses[] = {witness_make(48), witness_make(48)};
    far_places[0] = REVEALED(witnesses[0].hidden);
    far_places[FAR_APART] = REVEALED(witnesses[1].hidden);
    collect_cleanly();
    run_threads(2, swap_or_collect);
    assert_true(witness_is_alive(witnesses[0]) && witness_is_alive(witnesses[1]));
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

static struct rusage usage_of_children(void) {
    struct rusage usage;
    assert_int_equal(getrusage(RUSAGE_CHILDREN, &usage), 0);
    return usage;
}

TEST_WITH(only_the_programs_own_children_count_as_its_children, "gc=collect") {
    collect_during(block_all_signals);
    struct rusage usage = usage_of_children();
    assert_true(usage.ru_maxrss == 0 && usage.ru_stime.tv_usec == 0 && usage.ru_nvcsw == 0);
    struct rusage of_child;
    pid_t child = fork();
    if (child == 0) _exit(0);
    assert_int_equal(wait4(child, NULL, 0, &of_child), child);
    assert_int_equal(usage_of_children().ru_minflt, of_child.ru_minflt);
}

/* Ticks are hundredths of a second. */
static clock_t ticks_of_children(clock_t (*ask)(struct tms *)) {
    struct tms usage;
    ask(&usage);
    return usage.tms_cutime + usage.tms_cstime;
}

static clock_t times_past_libc(struct tms *usage) {
    return syscall(SYS_times, usage);
}

TEST_WITH(only_the_programs_own_children_count_in_times, "gc=collect") {
    if (!ON_GLIBC) skip();
    pthread_create(&(pthread_t){0}, NULL, sleep_for_ever, NULL);
    while (ticks_of_children(times_past_libc) < 3)
        pac_gc_collect();
    assert_int_equal(ticks_of_children(times), 0);
    pid_t child = fork();
    while (child == 0) {
        if (clock() > CLOCKS_PER_SEC / 20) _exit(0);
    }
    assert_int_equal(waitpid(child, NULL, 0), child);
    assert_in_range(ticks_of_children(times), 3, ticks_of_children(times_past_libc) - 2);
    assert_true(times(NULL) != (clock_t)-1);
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

TEST_WITH(the_signal_takes_over_where_ptrace_is_denied, "gc=collect") {
    deny(SYS_ptrace);
    collect_during(block_all_signals);
}

static pthread_key_t late_key;
static char *volatile made_late;

/* Setting the key again has libc call this once more, after the heap's own destructor. */
static void allocate_while_exiting(void *round) {
    if ((uintptr_t)round == 1) pthread_setspecific(late_key, (void *)2);
    if ((uintptr_t)round == 2) made_late = filled_block(100, 7);
}

static void exit_with_key_set(size_t number) {
    free(malloc(number + 1));
    pthread_setspecific(late_key, (void *)1);
}

TEST_WITH(a_thread_may_allocate_after_it_has_given_up_its_cache, "gc=collect") {
    assert_int_equal(pthread_key_create(&late_key, allocate_while_exiting), 0);
    run_threads(1, exit_with_key_set);
    collect_cleanly();
    assert_true(is_filled_with(made_late, 100, 7));
    assert_non_null(pac_gc_weak_new(made_late));
}

static void compute_in_vector_registers(void) {
    volatile double step = 0.5;
    double sum = 0;
    for (int count = 0; count < 1000000; count++)
        sum += step;
    assert_true(sum == 500000);
}

TEST_WITH(a_stop_changes_no_vector_register, "gc=collect") {
    collect_during(compute_in_vector_registers);
}

TEST_WITH_EACH_STOP(the_kernels_own_workers_are_left_alone) {
    if (syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){.flags = IORING_SETUP_SQPOLL}) < 0) skip();
    assert_int_equal(thread_count(), 2);
    collect_cleanly();
    collect_during(block_all_signals);
}

static void *collect_for_ever(void *unused) {
    for (;;)
        pac_gc_collect();
    return unused;
}

static void start_collecting(void) {
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, collect_for_ever, NULL), 0);
}

/* The signal is held back until it is surely pending. */
static void exec_with_stop_signal_pending(void *unused) {
    start_collecting();
    block_signals_past_libc((uintptr_t)unused);
    for (uint64_t pending = 0; !pending; sched_yield())
        syscall(SYS_rt_sigpending, &pending, sizeof pending);
    execl("/bin/grep", "grep", "-q", "^SigPnd:.0*$", "/proc/self/status", NULL);
}

TEST_WITH(the_stop_signal_does_not_outlive_exec, "gc=collect,stop=signal") {
    assert_child_says(exec_with_stop_signal_pending, "");
}

static void exec_during_collections(void *delay) {
    start_collecting();
    usleep((useconds_t)(uintptr_t)delay);
    execl("/bin/true", "true", NULL);
}

TEST_WITH_EACH_STOP(a_thread_may_exec_while_another_collects) {
    for (uintptr_t delay = 500; delay < 4000; delay += 70)
        assert_int_equal(run_in_child(exec_during_collections, (void *)delay, (char[64]){0}, 64), 0);
}

TEST_WITH_EACH_STOP(a_collection_takes_no_descriptor_while_threads_run) {
    int lowest = dup(2);
    close(lowest);
    start_collecting();
    while (gc_stats().collections < 300) {
        for (int count = 0; count < 1000; count++) {
            assert_int_equal(dup(2), lowest);
            assert_int_equal(close(lowest), 0);
        }
    }
}

/* The stop is sent to the collecting thread, as it is the main one. */
TEST_WITH(job_control_is_reported_during_a_collection, "gc=collect") {
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (uintptr_t is_parked = 0; is_parked < 2; is_parked++)
            pthread_create(&(pthread_t){0}, NULL, sleep_for_ever, (void *)is_parked);
        collect_for_ever(NULL);
    }
    setpgid(child, child);
    for (int round = 0; round < 60; round++) {
        usleep(2000 + round * 50);
        kill(round % 2 ? child : -child, SIGSTOP);
        int status = 0;
        assert_true(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
        kill(child, SIGCONT);
    }
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
}
