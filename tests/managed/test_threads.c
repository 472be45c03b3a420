/* Threads that come, go, block, share objects, or fail to poll. */
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "managed/company.h"

#define TEST_IN_THREADED_MODES(name)                                     \
    static void name##_in_mode(void);                                    \
    TEST_IN_BOTH_MODES(name) {                                           \
        for (size_t mode = 0; mode < COUNT_OF(threaded_modes); mode++) { \
            OPEN_HEAP(.flags = threaded_modes[mode]);                    \
            name##_in_mode();                                            \
        }                                                                \
    }                                                                    \
    static void name##_in_mode(void)

static atomic_bool is_released;

static void collect_in_each_way(void) {
    for (int kind = PAC_MANAGED_MINOR; kind <= PAC_MANAGED_REORDER; kind++)
        collect((enum pac_managed_collection)kind);
    finish_cycle();
    churn(2 * MIB);
}

static void *publish_list_and_exit(void *unused) {
    attach();
    root_list(0, 1000);
    root_publish(0);
    root_list(1, 5000);
    return unused;
}

static void *publish_list_and_detach(void *unused) {
    publish_list_and_exit(NULL);
    detach();
    return unused;
}

static void check_legacy(void *(*work)(void *unused)) {
    root_publish(1);
    size_t empty = live_bytes();
    run_thread(work);
    collect_in_each_way();
    assert_int_equal(live_bytes(), empty + 1000 * NODE_BYTES);
    root_from_shared(0);
    assert_list(0, 1000);
}

TEST_IN_THREADED_MODES(a_thread_that_detaches_leaves_just_what_it_published) {
    check_legacy(publish_list_and_detach);
}

TEST_IN_THREADED_MODES(a_thread_that_exits_is_detached) {
    check_legacy(publish_list_and_exit);
}

TEST_IN_THREADED_MODES(the_shared_root_lasts_while_no_thread_is_attached) {
    root_list(0, 1000);
    root_publish(0);
    collect(PAC_MANAGED_SLICE);
    detach();
    attach();
    collect_in_each_way();
    root_from_shared(0);
    assert_list(0, 1000);
}

static void *extend_shared_list(void *unused) {
    attach();
    struct node *node = make_node(0, 0);
    set(node, &node->left, get_shared());
    node->number = get(&node->left)->number + 1;
    set_shared(node);
    detach();
    return unused;
}

TEST_IN_THREADED_MODES(threads_come_and_go_at_every_point_of_a_major_collection) {
    root_list(0, 100000);
    root_publish(0);
    roots[0] = NULL;
    size_t count = 0;
    for (uint64_t majors = heap_stats().major_collections; !slice_ends_cycle(majors + 1); count++)
        run_thread(extend_shared_list);
    assert_consistent();
    root_from_shared(0);
    assert_list(0, 100000 + count);
}

TEST(threads_that_have_gone_hold_no_memory) {
    OPEN_HEAP(0);
    root_list(0, 1);
    root_publish(0);
    for (int count = 0; count < 500; count++)
        run_thread(extend_shared_list);
    collect(PAC_MANAGED_COMPACT);
    assert_at_most(heap_stats().held_bytes, 4 * MIB);
    assert_at_most(resident_bytes(), 8 * MIB);
}

static void *find_heap_busy(void *unused) {
    assert_null(pac_managed_attach(heap));
    assert_int_equal(errno, EBUSY);
    return unused;
}

TEST(incremental_copying_takes_one_thread_at_a_time) {
    OPEN_HEAP(.flags = PAC_MANAGED_INCREMENTAL_COPYING);
    run_thread(find_heap_busy);
    detach();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, publish_list_and_detach, NULL), 0);
    wait_for_exit(&thread);
    attach();
    root_from_shared(0);
    assert_list(0, 1000);
}

static void hold_objects_while_blocked(void) {
    root_list(0, 1000);
    collect(PAC_MANAGED_MINOR);
    root_list(1, 500);
    root_new(2, 501, 2000);
    root_set_left(2, 1);
    roots[1] = NULL;
    struct node *local = make_node(7, 0);
    set(local, &local->left, make_node(8, 0));
    yield_to_test();
    assert_list(0, 1000);
    assert_list(2, 501);
    assert_true(local->number == 7 && local->left->number == 8);
}

TEST_IN_THREADED_MODES(a_blocked_thread_delays_nobody_and_keeps_its_objects) {
    root_list(0, 10000);
    collect(PAC_MANAGED_MINOR);
    start_companion(hold_objects_while_blocked);
    roots[0] = NULL;
    collect_in_each_way();
    join_companion();
}

static void *count_in_field(void *node) {
    sem_post(&test_turn);
    size_t count = 0;
    for (; !is_released; count++)
        ((volatile struct node *)node)->number++;
    return (void *)count;
}

static void write_to_object_while_blocked(void) {
    struct node *node = make_node(0, 0);
    size_t count = (size_t)pac_managed_call_blocking(self, count_in_field, node);
    assert_int_equal(node->number, count);
}

TEST_IN_THREADED_MODES(a_blocking_function_may_write_to_an_object_that_its_caller_holds) {
    is_released = false;
    start_companion(write_to_object_while_blocked);
    collect_in_each_way();
    is_released = true;
    join_companion();
}

static void only_poll(void) {
    root_list(0, 1000);
    sem_post(&test_turn);
    while (!is_released)
        pac_managed_poll(self);
    assert_list(0, 1000);
}

TEST_IN_THREADED_MODES(polling_is_enough_for_every_kind_of_collection) {
    is_released = false;
    start_companion(only_poll);
    collect_in_each_way();
    is_released = true;
    join_companion();
}

static void *register_and_leave(void *unused) {
    attach();
    for (size_t length = 1; length <= 2; length++) { /* one is found dead before the thread goes, and one after */
        root_list(0, length);
        root_finalize(0);
        roots[0] = NULL;
        if (length == 1) collect(PAC_MANAGED_FULL);
    }
    detach();
    return unused;
}

TEST_IN_THREADED_MODES(the_next_thread_to_ask_gets_the_objects_of_one_that_has_gone) {
    run_thread(register_and_leave);
    collect_in_each_way();
    assert_true(root_from_finalized(0) && root_from_finalized(1));
    assert_false(root_from_finalized(2));
    assert_int_equal(sum_of_list(0) + sum_of_list(1), 1 + 3);
    root_list(2, 10);
    root_set_left(0, 2);
    roots[2] = NULL;
    collect_in_each_way();
    root_get_left(2, 0);
    assert_list(2, 10);
}

static void register_and_wait(void) {
    root_list(0, 10);
    root_finalize(0);
    roots[0] = NULL;
    yield_to_test();
    assert_true(root_from_finalized(0));
    assert_list(0, 10);
}

TEST_IN_THREADED_MODES(a_dead_object_waits_for_the_thread_that_registered_it) {
    start_companion(register_and_wait);
    collect_in_each_way();
    assert_false(root_from_finalized(0));
    join_companion();
}

static void read_shared_ephemeron(void) {
    root_from_shared(0);
    assert_true(root_from_ephemeron(1, 2, 0));
    roots[2] = NULL;
    yield_to_test();
    assert_true(root_from_ephemeron(1, 2, 0));
    assert_list(1, 10);
    assert_list(2, 20);
    roots[1] = roots[2] = NULL;
}

TEST_IN_THREADED_MODES(publishing_an_ephemeron_lets_another_thread_keep_its_key_alive) {
    root_list(1, 10);
    root_list(2, 20);
    root_ephemeron(0, 1, 2);
    root_publish(0);
    start_companion(read_shared_ephemeron);
    roots[1] = roots[2] = NULL;
    collect_in_each_way();
    join_companion();
    collect(PAC_MANAGED_FULL);
    assert_false(key_is_alive(0));
}

static void read_key_when_told(void) {
    root_from_shared(0);
    yield_to_test();
    bool was_alive = root_from_ephemeron(1, 2, 0);
    while (!is_released)
        yield_to_test();
    assert_int_equal(key_is_alive(0), was_alive);
    assert_list(1, was_alive ? 10 : 0);
    assert_list(2, was_alive ? 20 : 0);
}

TEST(a_key_that_another_thread_reads_at_any_point_of_marking_survives) {
    OPEN_HEAP(0);
    root_list(3, 50000);
    bool has_ended = false;
    for (size_t slices = 0; !has_ended; slices++) {
        collect(PAC_MANAGED_FULL);
        root_list(1, 10);
        root_list(2, 20);
        root_ephemeron(0, 1, 2);
        root_publish(0);
        roots[1] = roots[2] = NULL;
        is_released = false;
        start_companion(read_key_when_told);
        uint64_t majors = heap_stats().major_collections;
        for (size_t count = 0; count < slices && !has_ended; count++)
            has_ended = slice_ends_cycle(majors);
        yield_to_companion();
        finish_cycle();
        assert_consistent();
        is_released = true;
        join_companion();
    }
}

static size_t sums_of_hashes[2];

static void sum_hashes(size_t number) {
    static atomic_size_t arrivals;
    attach();
    const struct node *table = get_shared();
    for (size_t index = 0; index < table->number; index++) {
        if (index % 4096 == 0) { /* they keep abreast */
            for (size_t wanted = (arrivals++ | 1) + 1; arrivals < wanted;)
                pac_managed_poll(self);
        }
        sums_of_hashes[number] += pac_managed_hash(self, table->more[index]);
    }
    detach();
}

TEST(threads_that_ask_at_once_get_the_same_hash) {
    enum { COUNT = 200000 };
    OPEN_HEAP(0);
    root_new(0, COUNT, COUNT);
    root_publish(0);
    for (size_t index = 0; index < COUNT; index++)
        set(roots[0], &roots[0]->more[index], make_node(0, 0));
    detach();
    run_threads(2, sum_hashes);
    assert_int_equal(sums_of_hashes[0], sums_of_hashes[1]);
}

static void never_poll(void) {
    root_list(0, 1000);
    root_from_shared(1);
    fprintf(stderr, "%d\n", gettid());
    sem_post(&test_turn);
    while (!is_released)
        usleep(1000);
    assert_list(0, 1000);
    assert_list(1, 2000);
}

static void collect_beside_thread_that_never_polls(void *flags) {
    OPEN_HEAP(.limit = 16 * MIB, .flags = *(const unsigned *)flags);
    root_list(0, 2000);
    root_publish(0);
    start_companion(never_poll);
    roots[0] = NULL;
    root_publish(0);
    assert_int_equal(pac_managed_collect(self, *(const unsigned *)flags ? PAC_MANAGED_FULL : PAC_MANAGED_COMPACT),
                     ETIMEDOUT);
    root_list(1, 50000);
    while (pac_managed_new(self, node_type, 100000))
        continue;
    assert_int_equal(errno, ENOMEM);
    is_released = true;
    join_companion();
    collect_in_each_way();
    assert_list(1, 50000);
}

TEST(a_thread_that_never_polls_is_named_and_loses_nothing) {
    for (size_t mode = 0; mode < COUNT_OF(threaded_modes); mode++) {
        char errors[2000];
        int status =
            run_in_child(collect_beside_thread_that_never_polls, (void *)&threaded_modes[mode], errors, sizeof errors);
        char *message = strstr(errors, "\npacmalloc: ");
        if (status != 0 || !message) fail_msg("status %d: %s", status, errors);
        *message++ = '\0';
        assert_non_null(strstr(message, errors));
        assert_non_null(strstr(message, "pac_managed_poll"));
    }
}

static void *wait_for_ever(void *unused) {
    sem_post(&test_turn);
    for (;;)
        pause();
    return unused;
}

static atomic_bool has_been_asked_for_roots;

static void note_request_for_roots(struct pac_managed_thread *thread, void *unused) {
    (void)thread;
    (void)unused;
    has_been_asked_for_roots = true;
}

/* A real handler would free the roots here. It runs for long enough for a collector to have tried to act for it. */
static void linger(void *unused) {
    (void)unused;
    sem_post(&test_turn);
    wait_on(&companion_turn);
}

static void block_until_cancelled(void) {
    pac_managed_set_roots(self, note_request_for_roots, NULL);
    pthread_cleanup_push(linger, NULL);
    pac_managed_call_blocking(self, wait_for_ever, NULL);
    pthread_cleanup_pop(0);
}

TEST(the_collector_does_not_act_for_a_cancelled_thread_during_its_cleanup) {
    OPEN_HEAP(0);
    start_companion(block_until_cancelled);
    pthread_cancel(companion);
    await(&test_turn);
    for (int count = 0; count < 10; count++)
        assert_int_equal(pac_managed_collect(self, PAC_MANAGED_SLICE), 0);
    assert_false(has_been_asked_for_roots);
    join_companion();
    collect(PAC_MANAGED_FULL);
}

static pthread_key_t own_key;

static void publish_and_detach_at_exit(void *unused) {
    (void)unused;
    root_publish(0);
    detach();
}

static void *leave_list_to_key_destructor(void *unused) {
    assert_int_equal(pthread_key_create(&own_key, publish_and_detach_at_exit), 0);
    attach();
    root_list(0, 1000);
    pthread_setspecific(own_key, &own_key);
    return unused;
}

TEST(a_key_destructor_of_the_programs_may_use_the_heap_and_detach) {
    OPEN_HEAP(0);
    check_legacy(leave_list_to_key_destructor);
}

static void slice_until_released(void) {
    sem_post(&test_turn);
    while (!is_released) {
        pac_managed_collect(self, PAC_MANAGED_SLICE);
        usleep(1000);
    }
}

static void be_late_and_then_collect(void *unused) {
    (void)unused;
    OPEN_HEAP(0);
    start_companion(slice_until_released);
    while (lseek(STDERR_FILENO, 0, SEEK_CUR) == 0)
        usleep(10000);
    _exit(pac_managed_collect(self, PAC_MANAGED_FULL));
}

static void name_stragglers_in_file(void *unused) {
    dup2(fileno(tmpfile()), STDERR_FILENO);
    be_late_and_then_collect(unused);
}

TEST(a_thread_that_has_been_named_does_not_time_out_on_itself) {
    assert_int_equal(run_in_child(name_stragglers_in_file, NULL, (char[100]){0}, 100), 0);
}
