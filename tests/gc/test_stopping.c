/* Threads that are hard to stop, or to find. Each keeps lists that only it can reach, and checks them all the time. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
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

static void answer_with(long call, uint32_t verdict) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(rules), rules}), 0);
}

static void deny(long call) {
    answer_with(call, SECCOMP_RET_ERRNO | EPERM);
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

static void free_much_without_descriptors(void *unused) {
    (void)unused;
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    void *first = malloc(1000);
    uintptr_t hidden = HIDDEN_ADDRESS(first);
    free(first);
    for (size_t count = 0; count < 20000; count++) {
        void *block = malloc(1000);
        assert_true(HIDDEN_ADDRESS(block) != hidden);
        free(block);
    }
}

TEST_WITH(nor_is_anything_released_from_quarantine, "gc=quarantine") {
    assert_child_says(free_much_without_descriptors,
                      "pacmalloc: releasing nothing from quarantine, because /proc/self/maps cannot be read\n");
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

#define SIGNAL_STACK_SIZE 100000

static void enter_sandbox(uintptr_t hidden) {
    assert_int_equal(sigaltstack(&(stack_t){REVEALED(hidden), 0, SIGNAL_STACK_SIZE}, NULL), 0);
    const long calls[] = {SYS_sigaltstack, SYS_gettid, SYS_getpid};
    for (size_t index = 0; index < COUNT_OF(calls); index++)
        answer_with(calls[index], SECCOMP_RET_KILL_PROCESS);
}

TEST_WITH_EACH_STOP(a_thread_may_have_a_filter_that_kills_and_its_signal_stack_is_still_found) {
    struct witness witness = witness_make(SIGNAL_STACK_SIZE);
    on_other_thread(enter_sandbox, witness.hidden);
    collect_cleanly();
    collect_cleanly();
    assert_true(witness_is_alive(witness));
}

static char common_stack[SIGNAL_STACK_SIZE];

static void use_common_stack(void) {
    sigaltstack(&(stack_t){common_stack, 0, sizeof common_stack}, NULL);
}

TEST_WITH_EACH_STOP(threads_may_share_a_signal_stack) {
    collect_during(use_common_stack);
    assert_true(is_filled_with(common_stack, sizeof common_stack, 0));
}

static void arm_own_stack(uintptr_t flags) {
    assert_int_equal(syscall(SYS_sigaltstack, &(stack_t){common_stack, (int)flags, sizeof common_stack}, NULL), 0);
}

static void check_own_stack(uintptr_t flags) {
    stack_t stack;
    sigaltstack(NULL, &stack);
    assert_true(stack.ss_sp == common_stack && stack.ss_flags == (int)flags);
}

TEST_WITH_EACH_STOP(a_signal_stack_that_disarms_itself_stays_armed) {
    const uintptr_t disarms_itself = bit(31);
    on_other_thread(arm_own_stack, disarms_itself);
    collect_cleanly();
    on_other_thread(check_own_stack, disarms_itself);
}

/* As in Go, whose other stacks have no room for a frame. */
TEST_WITH_EACH_STOP(the_signal_stack_is_used_where_the_program_preempts_threads_on_it) {
    sigaction(SIGURG, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_ONSTACK}, NULL);
    on_other_thread(arm_own_stack, 0);
    collect_cleanly();
    assert_false(is_filled_with(common_stack, sizeof common_stack, 0));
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

static void *sleep_for_ever(void *is_parked) {
    for (sem_t never = {0};;)
        is_parked ? pause() : sem_wait(&never);
    return NULL;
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

static int register_for_faults(void *start, size_t size) {
    int faults = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    struct uffdio_register range = {{(uintptr_t)start, size}, .mode = UFFDIO_REGISTER_MODE_MISSING};
    if (faults < 0 || ioctl(faults, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) != 0) skip();
    assert_int_equal(ioctl(faults, UFFDIO_REGISTER, &range), 0);
    return faults;
}

/* Nobody serves the faults, so a load from a missing page would never end. */
TEST_WITH(a_block_that_userfaultfd_fills_in_is_read_only_where_it_is_there, "gc=collect", "gc=quarantine") {
    snapshots_may_fail = true;
    for (size_t size = 256 * KIB; size <= 8 * MIB; size *= 32) {
        static char **volatile block;
        block = aligned_alloc(64 * KIB, size);
        madvise(block, size, MADV_DONTNEED);
        madvise(block, size, MADV_NOHUGEPAGE);
        struct witness witness = witness_make(48);
        block[size / 2 / sizeof *block] = REVEALED(witness.hidden);
        register_for_faults(block, size);
        collect_cleanly();
        assert_true(witness_is_alive(witness));
    }
}

static int channel;

/* It keeps the descriptor where the collector does not look, as if it were a file server. */
static void *serve_faults_unseen(void *page) {
    unshare(CLONE_FILES);
    is_done = true;
    for (struct uffd_msg fault; read(channel, &fault, sizeof fault) > 0;)
        ioctl(channel, UFFDIO_ZEROPAGE, &(struct uffdio_zeropage){.range = {(uintptr_t)page, 64 * KIB}});
    return NULL;
}

static void collect_into_a_deadlock(void *unused) {
    (void)unused;
    static char *volatile block;
    block = aligned_alloc(64 * KIB, 256 * KIB);
    madvise(block, 64 * KIB, MADV_DONTNEED);
    channel = register_for_faults(block, 64 * KIB);
    pthread_create(&(pthread_t){0}, NULL, serve_faults_unseen, block);
    while (!is_done)
        sched_yield();
    close(channel);
    struct witness garbage = witness_make(48);
    pac_gc_enable();
    pac_gc_collect();
    assert_true(witness_is_alive(garbage) && gc_stats().refusals == 1);
}

TEST_WITH_EACH_STOP(threads_are_let_go_if_the_collector_waits_for_one) {
    if (has_option("gc_concurrent=1")) skip(); /* the faults of a snapshot are not the program's to serve */
    if (close((int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY)) != 0) skip();
    assert_child_says(collect_into_a_deadlock, "pacmalloc: collecting nothing, because the collector was blocked for "
                                               "two seconds, or its tracer was killed\n");
}

#define GUARD_INSTALL 102 /* for madvise, from Linux 6.13 */

static void check_mappings_that_fault(void) {
    size_t page = (size_t)getpagesize();
    int file = memfd_create("short", 0);
    assert_int_equal(ftruncate(file, (off_t)page), 0);
    char *past_end = mmap(NULL, 8 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
    char *guarded = mmap(NULL, 9 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *volatile places[] = {past_end, guarded + 2 * page, aligned_alloc(page, 256 * KIB),
                               aligned_alloc(page, 8 * MIB)};
    struct witness witnesses[COUNT_OF(places)];
    mprotect(guarded, page, PROT_NONE); /* so that it looks like a thread's stack, with a record on top */
    madvise(guarded + 7 * page, page, GUARD_INSTALL);
    mprotect(guarded + 8 * page, page, PROT_NONE);
    for (size_t index = 0; index < COUNT_OF(places); index++) {
        if (index > 0) madvise(places[index] + page, page, GUARD_INSTALL);
        witnesses[index] = witness_make(48);
        *(char **)(void *)places[index] = REVEALED(witnesses[index].hidden);
    }
    collect_cleanly();
    for (size_t index = 0; index < COUNT_OF(places); index++)
        assert_true(witness_is_alive(witnesses[index]));
}

TEST_WITH(pages_that_would_fault_are_avoided_without_a_page_map, "gc=collect") {
    if (geteuid() == 0) assert_int_equal(setuid(65534), 0);
    prctl(PR_SET_DUMPABLE, 0);
    check_mappings_that_fault();
}

static void check_sparse_shared(int file) {
    int flags = MAP_SHARED | (file < 0 ? MAP_ANONYMOUS : 0);
    char **shared = mmap(NULL, 64 * MIB, PROT_READ | PROT_WRITE, flags, file, 0);
    struct witness witness = witness_make(48);
    shared[0] = REVEALED(witness.hidden);
    collect_cleanly();
    assert_true(witness_is_alive(witness));
    unsigned char residency = 1;
    assert_true(mincore((char *)shared + 32 * MIB, 1, &residency) == 0 && !(residency & 1));
}

/* If it cannot ask, the collector has to assume that swap is in use. */
TEST_WITH(untouched_shared_memory_stays_so_where_there_is_swap, "gc=collect") {
    deny(SYS_sysinfo);
    check_sparse_shared(-1);
}

/* In a namespace that ends with the test. */
static void mount_private_tmpfs(void) {
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("none", "/mnt", "tmpfs", 0, NULL) != 0)
        skip();
}

TEST_WITH(untouched_shared_memory_stays_so_on_any_tmpfs, "gc=collect") {
    mount_private_tmpfs();
    int file = open("/mnt/sparse", O_RDWR | O_CREAT, 0600);
    assert_int_equal(ftruncate(file, 64 * MIB), 0);
    check_sparse_shared(file);
}

static int linger(void *unused) {
    (void)unused;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    is_done = true;
    return read(channel, &(char){0}, 1) != 1;
}

static void *wait_for_vfork_child(void *unused) {
    clone(linger, common_stack + sizeof common_stack, CLONE_VM | CLONE_VFORK, NULL);
    return unused;
}

static void *wait_without_a_break(void *poller) {
    return (void *)(intptr_t)epoll_wait((int)(intptr_t)poller, &(struct epoll_event){0}, 1, -1);
}

static void collect_beside_a_vfork(void *unused) {
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    channel = ends[0];
    int poller = epoll_create1(0);
    epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){.events = EPOLLIN});
    pthread_t waiter;
    pthread_create(&waiter, NULL, wait_without_a_break, (void *)(intptr_t)poller);
    pthread_create(&(pthread_t){0}, NULL, wait_for_vfork_child, unused);
    while (!is_done)
        sched_yield();
    pac_gc_collect();
    assert_int_equal(write(ends[1], "ab", 2), 2);
    void *events = NULL;
    pthread_join(waiter, &events);
    assert_true((intptr_t)events == 1 && gc_stats().refusals == 1);
}

TEST_WITH(a_stop_that_fails_breaks_no_wait, "gc=collect") {
    assert_child_says(collect_beside_a_vfork, "pacmalloc: collecting nothing, because a thread did not stop in time\n");
}

/* A file is bound over the kernel's list. */
static void collect_with_shared_memory_in_swap(void *shared) {
    FILE *list = fopen("/mnt/smaps", "w");
    fprintf(list, "%lx-%lx rw-s 0 00:01 1 /dev/zero\nSwap: 4 kB\n", (long)shared, (long)shared + 64 * KIB);
    assert_true(fclose(list) == 0 && mount("/mnt/smaps", "/proc/thread-self/smaps", "", MS_BIND, NULL) == 0);
    deny(SYS_sysinfo);
    struct witness garbage = witness_make(48);
    pac_gc_enable();
    pac_gc_collect();
    assert_true(witness_is_alive(garbage) && gc_stats().refusals == 1);
}

TEST_WITH(nothing_is_freed_while_shared_memory_stays_in_swap, "gc=collect") {
    mount_private_tmpfs();
    void *shared = mmap(NULL, 64 * KIB, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    char errors[512];
    assert_int_equal(run_in_child(collect_with_shared_memory_in_swap, shared, errors, sizeof errors), 0);
    assert_string_equal(errors, "pacmalloc: collecting nothing, because a mapping cannot be read\n");
}
