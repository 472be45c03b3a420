/* Where the roots cannot all be accounted for, or a deadline passes, nothing is freed and one line says why. */
#include <linux/userfaultfd.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/errands.h"
#include "gc/obstacles.h"
#include "gc/witness.h"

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

TEST_WITH(the_soft_limit_on_descriptors_is_raised_for_a_stop_and_put_back, "gc=collect") {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, limit.rlim_max}), 0);
    collect_cleanly();
    assert_int_equal(sysconf(_SC_OPEN_MAX), 3);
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

static int linger(void *unused) {
    (void)unused;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    is_done = true;
    return read(channel, &(char){0}, 1) != 1;
}

static void *wait_for_vfork_child(void *unused) {
    static _Alignas(16) char stack[64 * KIB];
    clone(linger, stack + sizeof stack, CLONE_VM | CLONE_VFORK, NULL);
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
