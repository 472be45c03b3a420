/* What the program may do while a snapshot marks, and what it may see of that. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "gc/witness.h"
#include "support/random.h"

#define FORCED "gc_concurrent=1"
#define TEST_FORCED(name) TEST_WITH(name, FORCED, FORCED ",checks=full", FORCED ",stop=signal")

struct node {
    struct node *next;
    size_t value;
};

static struct node *volatile ballast;

static struct node *make_list(size_t length) {
    struct node *list = NULL;
    for (size_t value = 1; value <= length; value++) {
        struct node *node = pac_gc_malloc(sizeof *node);
        *node = (struct node){list, value};
        list = node;
    }
    return list;
}

static bool is_whole(const struct node *list, size_t length) {
    for (; list && list->value == length; list = list->next)
        length--;
    return !list && length == 0;
}

static int first_child(void) {
    char text[32] = {0};
    int file = open("/proc/thread-self/children", O_RDONLY);
    assert_true(read(file, text, sizeof text - 1) >= 0);
    close(file);
    return (int)strtol(text, NULL, 10);
}

/* A list this long takes some tens of milliseconds to mark. */
static void add_ballast(void) {
    ballast = make_list(3000000);
    pac_gc_collect();
}

/* Allocates until a cycle starts, and stops its marker. */
static int catch_marker(void) {
    for (;;) {
        make_list(2000);
        siginfo_t info = {0};
        int marker = first_child();
        if (marker == 0 || kill(marker, SIGSTOP) != 0) continue;
        waitid(P_PID, (id_t)marker, &info, WSTOPPED | WEXITED | WNOWAIT | __WCLONE);
        if (info.si_code == CLD_STOPPED) return marker;
    }
}

static void allocate_until_collected(void) {
    for (uint64_t before = gc_stats().collections; gc_stats().collections == before;)
        make_list(2000);
}

TEST_FORCED(a_marker_that_dies_frees_nothing) {
    add_ballast();
    int marker = catch_marker();
    struct pac_gc_stats before = gc_stats();
    pac_gc_disable();
    kill(marker, SIGKILL);
    while (gc_stats().lost_cycles == 0)
        make_list(2000);
    assert_int_equal(gc_stats().collections, before.collections);
    assert_int_equal(gc_stats().reclaimed_bytes, before.reclaimed_bytes);
    assert_int_equal(first_child(), 0);
    pac_gc_enable();
    pac_gc_collect();
    collect_cleanly();
    assert_true(is_whole(ballast, 3000000));
}

static volatile sig_atomic_t disturbances;

static void note_signal(int number) {
    disturbances += number != 0;
}

static void note_fork(void) {
    disturbances++;
}

TEST_FORCED(the_marker_is_invisible_and_holds_no_descriptor) {
    signal(SIGCHLD, note_signal);
    pthread_atfork(note_fork, note_fork, note_fork);
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    add_ballast();
    assert_int_equal(disturbances, 0);
    int marker = catch_marker();
    close(ends[1]);
    assert_int_equal(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 0), 1);
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
    assert_int_equal(errno, ECHILD);
    kill(marker, SIGCONT);
}

TEST_WITH(the_marker_keeps_no_lock_on_a_mapped_file_and_yet_sees_what_was_written_there, FORCED) {
    char path[64];
    int file = memfd_create("locked", 0);
    assert_true(ftruncate(file, MIB) == 0 && flock(file, LOCK_EX) == 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    int other = open(path, O_RDONLY);
    struct node **view = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
    *view = make_list(1000);
    add_ballast();
    assert_true(is_whole(*view, 1000));
    int marker = catch_marker();
    munmap(view, MIB);
    close(file);
    int result = flock(other, LOCK_EX | LOCK_NB);
    kill(marker, SIGCONT);
    assert_int_equal(result, 0);
}

TEST_WITH(job_control_does_not_reach_the_marker, FORCED) {
    add_ballast();
    int marker = catch_marker();
    int group = getpgid(marker);
    kill(marker, SIGCONT);
    assert_int_not_equal(group, getpgid(0));
}

static void outwait_a_stopped_marker(void *unused) {
    (void)unused;
    add_ballast();
    catch_marker();
    allocate_until_collected();
    assert_true(gc_stats().lost_cycles == 1 && is_whole(ballast, 3000000));
}

TEST_WITH(a_marker_that_stays_stopped_is_given_up_on, FORCED) {
    char errors[256];
    assert_int_equal(run_in_child(outwait_a_stopped_marker, NULL, errors, sizeof errors), 0);
    assert_string_equal(errors,
                        "pacmalloc: marking in a full stop instead, because the marker has not run for two seconds\n");
}

static void *resume_later(void *marker) {
    usleep(300000);
    kill((int)(intptr_t)marker, SIGCONT);
    return NULL;
}

TEST_WITH(the_heap_stays_bounded_however_slow_the_marker, FORCED) {
    add_ballast();
    size_t live = gc_stats().live_bytes;
    pthread_t thread;
    pthread_create(&thread, NULL, resume_later, (void *)(intptr_t)catch_marker());
    for (uint64_t before = gc_stats().collections; gc_stats().collections == before;) {
        make_list(2000);
        assert_at_most(gc_stats().heap_bytes, live / 10 * 22);
    }
    assert_at_least(gc_stats().throttled_ns, 1);
    pthread_join(thread, NULL);
}

TEST_FORCED(a_child_forked_during_a_cycle_goes_on_collecting) {
    add_ballast();
    int marker = catch_marker();
    int child = fork();
    if (child != 0) kill(marker, SIGCONT);
    allocate_until_collected();
    bool is_well = is_whole(ballast, 3000000) && !pac_check_heap();
    if (child == 0) _exit(!is_well);
    int status = 1;
    waitpid(child, &status, 0);
    assert_true(is_well && status == 0);
}

TEST_WITH(large_heaps_are_marked_concurrently_and_small_ones_are_not, "", "gc_concurrent=0") {
    make_list(100);
    pac_gc_collect();
    assert_int_equal(gc_stats().concurrent_collections, 0);
    ballast = make_list(10000000);
    assert_int_equal(gc_stats().concurrent_collections > 0, !has_option("gc_concurrent=0"));
}

static char *volatile *place;

static void hold_in_place(uintptr_t hidden, size_t size) {
    (void)size;
    *place = REVEALED(hidden);
}

TEST_FORCED(mappings_that_forks_leave_out_or_wipe_are_roots) {
    const int advices[] = {MADV_DONTFORK, MADV_WIPEONFORK};
    for (size_t index = 0; index < COUNT_OF(advices); index++) {
        place = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        assert_int_equal(madvise((void *)place, MIB, advices[index]), 0);
        check_root(hold_in_place);
    }
}

TEST_WITH(a_block_that_forks_leave_out_makes_for_a_full_stop, FORCED) {
    snapshots_may_fail = true;
    place = pac_gc_malloc(8 * MIB);
    assert_int_equal(madvise((void *)place, 8 * MIB, MADV_DONTFORK), 0);
    pac_gc_collect();
    uint64_t cycles = gc_stats().concurrent_collections;
    check_root(hold_in_place);
    assert_int_equal(gc_stats().concurrent_collections, cycles);
}

enum { SLOT_COUNT = 64, LENGTH = 20, CYCLE_COUNT = 40 };

static struct node *_Atomic *slots;
static _Atomic size_t faults;

static bool is_over(void) {
    return gc_stats().concurrent_collections >= CYCLE_COUNT;
}

/* The only pointer to each list goes from the heap to a register, to the stack and back. Lists are also freed by hand,
 * so that their blocks are reused within a cycle. */
static void juggle(size_t number) {
    struct node *volatile on_stack = make_list(LENGTH);
    for (uint64_t random = number + 1; !is_over();) {
        for (size_t step = 0; step < 500; step++) {
            struct node *in_register = atomic_exchange(&slots[random_below(&random, SLOT_COUNT)], on_stack);
            on_stack = NULL;
            struct node *fresh = make_list(LENGTH);
            faults += !is_whole(in_register, LENGTH);
            if (step % 50 == 0) pile_free(in_register);
            on_stack = step % 50 == 0 ? fresh : in_register;
        }
    }
}

TEST_FORCED(threads_move_the_only_pointer_between_heap_stack_and_registers) {
    slots = pac_gc_malloc(SLOT_COUNT * sizeof *slots);
    for (size_t index = 0; index < SLOT_COUNT; index++)
        slots[index] = make_list(LENGTH);
    run_threads(4, juggle);
    assert_int_equal(faults, 0);
    assert_null(pac_check_heap());
}

static _Atomic size_t revivals;

/* Each list has only a weak reference for a while, and is then taken back and checked much later. */
static void revive(size_t number) {
    struct pac_gc_weak **weak = pac_gc_malloc(20000 * sizeof(void *));
    struct node **revived = pac_gc_malloc(20000 * sizeof(void *));
    for (size_t step = number; !is_over(); step++) {
        size_t index = step % 20000;
        faults += revived[index] && !is_whole(revived[index], LENGTH);
        weak[index] = pac_gc_weak_new(make_list(LENGTH));
        struct pac_gc_weak *older = weak[(index + 19000) % 20000];
        revived[index] = older ? pac_gc_weak_get(older) : NULL;
        revivals += revived[index] != NULL;
    }
}

TEST_WITH(a_weak_reference_that_is_read_during_a_cycle_keeps_all_that_it_leads_to, FORCED ",gc_overhead=20") {
    run_threads(2, revive);
    assert_int_equal(faults, 0);
    assert_at_least(revivals, 1000);
}
