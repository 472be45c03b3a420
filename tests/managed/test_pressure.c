/* Programs that would make the heap grow, or fail, although little is live. */
#include <stdatomic.h>

#include "managed/company.h"
#include "support/random.h"

enum { SURVIVOR_COUNT = 100000, GARBAGE_PER_SURVIVOR = 64 };

/* Returns the most that the heap has held. */
static NOINLINE size_t scatter_shared_survivors(size_t garbage_count, size_t garbage_width) {
    size_t most = 0;
    for (size_t number = 1; number <= SURVIVOR_COUNT; number++) {
        for (size_t count = 0; count < garbage_count; count++)
            make_node(0, garbage_width);
        struct node *node = make_node(number, 0);
        set(node, &node->left, get_shared());
        set_shared(node);
        most = max_size(most, heap_stats().held_bytes);
    }
    return most;
}

/* With a unit for every few survivors, it would be 100 MiB. */
static void check_scattered_survivors(size_t garbage_count, size_t garbage_width) {
    OPEN_HEAP(0);
    assert_at_most(scatter_shared_survivors(garbage_count, garbage_width), 24 * MIB);
    assert_consistent();
    root_from_shared(0);
    assert_list(0, SURVIVOR_COUNT);
}

TEST(the_gaps_between_shared_survivors_are_used_again) {
    check_scattered_survivors(GARBAGE_PER_SURVIVOR, 0);
}

TEST(garbage_that_is_too_long_for_those_gaps_does_not_waste_them) {
    check_scattered_survivors(1, GARBAGE_PER_SURVIVOR * NODE_BYTES / sizeof(void *));
}

/* Each takes just over half a unit. */
static NOINLINE void fill_with_buffers(void) {
    for (struct node *node; (node = pac_managed_new(self, node_type, 32 * KIB)); roots[0] = node)
        set(node, &node->left, roots[0]);
}

TEST(at_the_limit_small_objects_use_the_room_beside_large_ones) {
    OPEN_HEAP(.limit = 16 * MIB);
    fill_with_buffers();
    uint64_t compactions = heap_stats().compactions;
    churn(32 * MIB);
    assert_at_most(heap_stats().compactions - compactions, 2);
    assert_consistent();
}

TEST(collections_stay_rare_with_three_quarters_of_the_limit_live) {
    OPEN_HEAP(.limit = 32 * MIB);
    root_list(0, 24 * MIB / NODE_BYTES);
    collect(PAC_MANAGED_FULL);
    uint64_t majors = heap_stats().major_collections;
    for (size_t round = 0; round < 64; round++) {
        root_list(1, 256 * KIB / NODE_BYTES);
        collect(PAC_MANAGED_MINOR);
    }
    assert_at_most(heap_stats().major_collections - majors, 10);
}

enum { BUFFER_THREADS = 6, BUFFER_BYTES = 200000, BUFFER_COUNT = 2000 };

static atomic_size_t failures, most_held;

static void *drop_buffers(void *unused) {
    attach();
    for (size_t count = 0; count < BUFFER_COUNT; count++) {
        failures += !pac_managed_new(self, node_type, BUFFER_BYTES);
        size_t held = heap_stats().held_bytes;
        if (held > most_held) most_held = held;
    }
    detach();
    return unused;
}

static void drop_buffers_on_many_threads(void) {
    pthread_t threads[BUFFER_THREADS];
    for (size_t index = 0; index < BUFFER_THREADS; index++)
        assert_int_equal(pthread_create(&threads[index], NULL, drop_buffers, NULL), 0);
    for (size_t index = 0; index < BUFFER_THREADS; index++)
        pac_managed_call_blocking(self, wait_for_exit, &threads[index]);
}

TEST(other_threads_do_not_take_the_room_that_a_last_collection_has_made) {
    OPEN_HEAP(.limit = 8 * MIB);
    drop_buffers_on_many_threads();
    assert_int_equal(failures, 0);
}

TEST(threads_do_not_outrun_a_handshake) {
    OPEN_HEAP(0);
    drop_buffers_on_many_threads();
    assert_at_most(most_held, 96 * MIB);
}

static uint64_t minors_for_garbage(void) {
    uint64_t before = heap_stats().minor_collections;
    churn(64 * MIB);
    return heap_stats().minor_collections - before;
}

TEST(a_heap_that_is_large_only_for_its_holes_still_gets_an_empty_nursery) {
    OPEN_HEAP(.nursery_size = MIB);
    root_list(0, 32 * MIB / NODE_BYTES);
    thin_list(0, 4);
    collect(PAC_MANAGED_FULL);
    assert_at_most(minors_for_garbage(), 80);
}

static NOINLINE void share_buffers(size_t count, size_t bytes) {
    while (count-- > 0) {
        struct node *node = make_node(0, bytes / sizeof(void *));
        set(node, &node->left, get_shared());
        set_shared(node);
    }
}

TEST(units_that_a_few_residents_fill_leave_the_nursery) {
    OPEN_HEAP(.nursery_size = MIB);
    share_buffers(470, 2064);
    assert_at_most(minors_for_garbage(), 80);
}

TEST(units_whose_gaps_have_become_too_short_bring_a_collection_closer) {
    OPEN_HEAP(0);
    uint64_t random = 1;
    for (size_t count = 0; count < 100000; count++) {
        make_node(0, random_between(&random, 500, 1000));
        set_shared(make_node(0, 0));
        assert_at_most(heap_stats().held_bytes, 32 * MIB);
    }
}

TEST(the_cycle_after_one_huge_allocation_is_spread_over_what_follows) {
    OPEN_HEAP(0);
    root_new(0, 0, 256 * MIB / sizeof(void *));
    root_list(1, 8 * MIB / NODE_BYTES);
    assert_int_equal(heap_stats().major_collections, 0);
    root_list(1, 64 * MIB / NODE_BYTES);
    assert_at_least(heap_stats().major_collections, 1);
}
