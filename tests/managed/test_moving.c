/* Which objects move, where to, and what stays the same when they do. */
#include "managed/fixture.h"
#include "support/random.h"

TEST_IN_BOTH_MODES(a_minor_collection_moves_what_survives) {
    OPEN_HEAP(0);
    root_list(0, 100);
    uintptr_t place = place_of(0);
    collect(PAC_MANAGED_MINOR);
    assert_int_not_equal(place_of(0), place);
    assert_list(0, 100);
}

TEST_IN_BOTH_MODES(every_collection_moves_an_old_object_under_that_torture) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    root_new(1, 0, 1020);
    root_list(0, 100);
    for (int round = 0; round < 10; round++) {
        uintptr_t places[] = {place_of(0), place_of(1)};
        collect((enum pac_managed_collection)(round % 3)); /* two compactions might undo each other */
        assert_int_not_equal(place_of(0), places[0]);
        assert_int_not_equal(place_of(1), places[1]);
        assert_list(0, 100);
    }
}

static bool moves_in_any_collection(size_t root) {
    uintptr_t place = place_of(root);
    bool has_moved = false;
    for (int kind = PAC_MANAGED_MINOR; kind <= PAC_MANAGED_REORDER; kind++) {
        collect((enum pac_managed_collection)kind);
        has_moved |= place_of(root) != place;
    }
    return has_moved;
}

TEST(a_pin_is_a_switch_that_holds_an_object_in_place) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    root_list(0, 100);
    for (int round = 0; round < 2; round++) { /* while it is young, and then old */
        root_pin(0, true);
        root_pin(0, true);
        assert_false(moves_in_any_collection(0));
        root_pin(0, false);
        assert_true(moves_in_any_collection(0));
        assert_list(0, 100);
    }
}

static NOINLINE void pin_many(size_t count) {
    root_new(0, 0, count);
    for (size_t index = 0; index < count; index++) {
        struct node *node = make_node(0, 0);
        node->number = HIDDEN_ADDRESS(node);
        pac_managed_pin(self, node, true);
        set(node, &node->left, make_node(index, 0));
        set(roots[0], &roots[0]->more[index], node);
    }
}

TEST_IN_BOTH_MODES(any_number_of_young_objects_can_be_pinned) {
    enum { COUNT = 10000 };
    OPEN_HEAP(0);
    pin_many(COUNT);
    moves_in_any_collection(0);
    churn(4 * MIB);
    for (size_t index = 0; index < COUNT; index++) {
        const struct node *node = roots[0]->more[index];
        assert_true(node->number == HIDDEN_ADDRESS(node) && node->left->number == index);
    }
}

TEST(a_pinned_object_still_dies) {
    OPEN_HEAP(0);
    size_t empty = live_bytes();
    for (size_t root = 0; root < 2; root++) {
        root_new(root, 1, 0);
        root_pin(root, true);
        if (root == 0) collect(PAC_MANAGED_MINOR);
    }
    roots[0] = roots[1] = NULL;
    assert_int_equal(live_bytes(), empty);
}

TEST(only_large_objects_never_move) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    for (size_t index = 0; index < COUNT_OF(sample_widths); index++) {
        root_new(0, 1, sample_widths[index]);
        bool is_small = sizeof(struct node) + sample_widths[index] * sizeof(void *) <= PAC_MANAGED_SMALL_MAX;
        assert_int_equal(moves_in_any_collection(0), is_small);
    }
}

TEST(nothing_moves_between_safepoints) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_COLLECT | PAC_MANAGED_TORTURE_MOVE);
    root_new(0, 1, 0);
    root_ephemeron(1, 0, 0);
    root_new(2, 2, 0);
    uintptr_t places[] = {place_of(0), place_of(1), place_of(2)};
    uint64_t minors = heap_stats().minor_collections;
    root_set_left(0, 2);
    root_hash(2);
    root_finalize(2);
    root_pin(0, false);
    assert_true(key_is_alive(1));
    assert_false(root_from_finalized(3));
    for (size_t root = 0; root < COUNT_OF(places); root++)
        assert_int_equal(place_of(root), places[root]);
    assert_int_equal(heap_stats().minor_collections, minors);
}

TEST(a_hash_outlasts_every_move) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    for (size_t index = 0; index < COUNT_OF(sample_widths); index++) {
        root_new(0, 1, sample_widths[index]);
        size_t hash = root_hash(0);
        moves_in_any_collection(0);
        assert_int_equal(root_hash(0), hash);
        root_publish(0);
        assert_int_equal(root_hash(0), hash);
    }
}

static int compare_sizes(const void *left, const void *right) {
    return (*(const size_t *)left > *(const size_t *)right) - (*(const size_t *)left < *(const size_t *)right);
}

TEST(hashes_seldom_repeat_and_use_every_bit_though_addresses_are_reused) {
    enum { COUNT = 20000 };
    static size_t hashes[COUNT];
    OPEN_HEAP(.nursery_size = 64 * KIB);
    for (size_t index = 0; index < COUNT; index++)
        hashes[index] = pac_managed_hash(self, make_node(0, 0));
    qsort(hashes, COUNT, sizeof *hashes, compare_sizes);
    size_t repeats = 0;
    for (size_t index = 1; index < COUNT; index++)
        repeats += hashes[index] == hashes[index - 1];
    assert_at_most(repeats, 30); /* ten times what chance gives among 2^26 values */
    for (unsigned shift = 0; shift < 64; shift++) {
        size_t ones = 0;
        for (size_t index = 0; index < COUNT; index++)
            ones += hashes[index] >> shift & 1;
        assert_in_range(ones, COUNT * 2 / 5, COUNT * 3 / 5);
    }
}

/* Each node's number becomes its hidden address. */
static NOINLINE size_t note_places(void) {
    size_t count = 0;
    for (struct node *node = roots[0]; node; node = get(&node->left), count++)
        node->number = HIDDEN_ADDRESS(node);
    return count;
}

static NOINLINE size_t *sorted_places(size_t count) {
    size_t *places = calloc(count, sizeof *places), *next = places;
    for (struct node *node = roots[0]; node; node = get(&node->left))
        *next++ = (uintptr_t)node;
    qsort(places, count, sizeof *places, compare_sizes);
    return places;
}

/* The heap is in pieces, so a run of neighbours has to end now and then. */
static void assert_few_breaks(size_t breaks, size_t count) {
    assert_at_most(breaks, count / 100);
}

TEST_IN_BOTH_MODES(compaction_closes_the_gaps_and_keeps_the_order) {
    OPEN_HEAP(0);
    root_list(0, 200000);
    collect(PAC_MANAGED_FULL);
    thin_list(0, 3);
    size_t count = note_places();
    collect(PAC_MANAGED_COMPACT);
    size_t *places = sorted_places(count);
    size_t gaps = 0, inversions = 0;
    for (size_t index = 1; index < count; index++) {
        gaps += places[index] != places[index - 1] + NODE_BYTES;
        inversions += ~((struct node *)places[index])->number < ~((struct node *)places[index - 1])->number;
    }
    assert_few_breaks(gaps, count);
    assert_int_equal(inversions, 0);
}

/* Makes a search tree of random numbers, so that the order of allocation is unlike that of any walk. */
static NOINLINE void grow_search_tree(size_t count) {
    uint64_t random = 1;
    root_new(0, SIZE_MAX / 2, 0);
    while (--count > 0) {
        struct node *fresh = make_node(random_next(&random), 0);
        struct node *parent = NULL, **slot = NULL;
        for (struct node *node = roots[0]; node; node = *slot) {
            parent = node;
            slot = fresh->number < node->number ? &node->left : &node->right;
        }
        set(parent, slot, fresh);
    }
}

/* How many nodes do not directly follow the one before, in depth-first order. */
static size_t breaks_in_tree(const struct node *node, uintptr_t *expected) { /* NOLINT(misc-no-recursion) */
    if (!node) return 0;
    size_t breaks = (uintptr_t)node != *expected;
    *expected = (uintptr_t)node + NODE_BYTES;
    breaks += breaks_in_tree(node->left, expected);
    return breaks + breaks_in_tree(node->right, expected);
}

static NOINLINE size_t breaks_in_depth_first_order(void) {
    return breaks_in_tree(roots[0], &(uintptr_t){0});
}

TEST_IN_BOTH_MODES(reordering_puts_a_tree_in_depth_first_order) {
    enum { COUNT = 50000 };
    OPEN_HEAP(0);
    grow_search_tree(COUNT);
    collect(PAC_MANAGED_COMPACT);
    assert_at_least(breaks_in_depth_first_order(), COUNT / 2);
    collect(PAC_MANAGED_REORDER);
    assert_few_breaks(breaks_in_depth_first_order(), COUNT);
    assert_in_range(heap_stats().live_bytes / NODE_BYTES, COUNT, COUNT + 1);
}

static NOINLINE size_t count_moved(void) {
    size_t count = 0;
    for (struct node *node = roots[0]; node; node = get(&node->left))
        count += node->number != HIDDEN_ADDRESS(node);
    return count;
}

TEST(major_collections_move_old_objects_only_with_incremental_copying) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        root_list(0, 200000);
        collect(PAC_MANAGED_FULL);
        thin_list(0, 10);
        note_places();
        for (int cycle = 0; cycle < 4; cycle++)
            finish_cycle();
        assert_int_equal(count_moved() > 0, major_modes[mode] == PAC_MANAGED_INCREMENTAL_COPYING);
    }
}

TEST_IN_BOTH_MODES(work_in_progress_that_only_the_roots_reach_is_not_promoted) {
    OPEN_HEAP(.nursery_size = MIB);
    for (size_t round = 0; round < 200; round++) {
        root_list(0, 10000);
        assert_list(0, 10000);
    }
    assert_at_least(heap_stats().minor_collections, 50);
    assert_at_most(heap_stats().promoted_bytes, 2 * MIB);
    assert_consistent();
}

TEST_IN_BOTH_MODES(what_keeps_surviving_is_promoted) {
    OPEN_HEAP(.nursery_size = MIB);
    root_list(0, 10000);
    churn(5 * MIB);
    assert_at_least(heap_stats().promoted_bytes, 10000 * NODE_BYTES);
    assert_list(0, 10000);
}
