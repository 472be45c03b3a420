/* How much memory a heap holds, what it gives back, and what happens when there is no more. */
#include "managed/fixture.h"

static struct pac_stats ordinary_stats(void) {
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    return stats;
}

static size_t make_and_thin(size_t bytes) {
    root_list(0, bytes / NODE_BYTES);
    collect(PAC_MANAGED_MINOR);
    return thin_list(0, 10);
}

TEST(compaction_brings_rss_close_to_the_live_data_after_most_dies_at_random) {
    OPEN_HEAP(0);
    size_t before = resident_bytes();
    size_t sum = make_and_thin(200 * MIB);
    collect(PAC_MANAGED_COMPACT);
    assert_in_range(heap_stats().live_bytes, 19 * MIB, 21 * MIB);
    assert_at_most(resident_bytes() - before, heap_stats().live_bytes * 12 / 10);
    assert_int_equal(sum_of_list(0), sum);
}

TEST(incremental_copying_gives_a_fragmented_heap_back_without_compacting) {
    OPEN_HEAP(.nursery_size = MIB, .flags = PAC_MANAGED_INCREMENTAL_COPYING);
    size_t sum = make_and_thin(40 * MIB);
    for (int cycle = 0; cycle < 20; cycle++)
        finish_cycle();
    assert_at_most(heap_stats().held_bytes, 16 * MIB);
    assert_int_equal(heap_stats().compactions, 0);
    assert_int_equal(sum_of_list(0), sum);
    assert_consistent();
}

static void fill_with_every_size(void) {
    root_list(0, 30 * MIB / NODE_BYTES);
    for (size_t root = 1; root < 20; root++) {
        size_t width = sample_widths[root % COUNT_OF(sample_widths)];
        root_new(root, 1, width);
    }
    assert_at_least(heap_stats().held_bytes, 50 * MIB);
}

TEST(a_full_collection_gives_empty_memory_back) {
    OPEN_HEAP(.nursery_size = MIB);
    size_t before = resident_bytes();
    fill_with_every_size();
    memset(roots, 0, ROOT_COUNT * sizeof(void *));
    collect(PAC_MANAGED_FULL);
    assert_at_most(heap_stats().held_bytes, 2 * MIB);
    assert_at_most(resident_bytes(), before + 6 * MIB);
}

TEST_IN_BOTH_MODES(destroying_a_heap_gives_everything_back_even_in_mid_cycle) {
    size_t before = resident_bytes();
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        fill_with_every_size();
        root_finalize(1);
        root_ephemeron(2, 1, 0);
        collect(PAC_MANAGED_SLICE);
        close_heap();
        pac_trim();
        assert_at_most(ordinary_stats().held_bytes, MIB);
        assert_at_most(resident_bytes(), before + 2 * MIB);
        assert_null(pac_check_heap());
    }
}

TEST(heaps_can_come_and_go_without_end) {
    size_t before = 0;
    for (size_t round = 0; round < 1500; round++) {
        OPEN_HEAP(.nursery_size = 64 * KIB, .flags = major_modes[round % COUNT_OF(major_modes)]);
        root_list(0, 10);
        root_finalize(0);
        collect(PAC_MANAGED_FULL);
        if (round == 100) before = resident_bytes();
    }
    assert_at_most(resident_bytes(), before + MIB);
}

TEST(the_process_counts_what_a_heap_holds) {
    OPEN_HEAP(0);
    fill_with_every_size();
    struct pac_stats stats = ordinary_stats();
    assert_at_least(stats.held_bytes, heap_stats().held_bytes);
    assert_int_equal(stats.held_bytes, stats.live_bytes + stats.cached_bytes + stats.fragment_bytes + stats.idle_bytes);
    assert_null(pac_check_heap());
    pac_trim();
    assert_list(0, 30 * MIB / NODE_BYTES);
}

/* Keeps 16 MiB alive, in objects that outlive the nursery, and replaces them many times. */
static size_t peak_while_replacing(size_t width) {
    size_t peak = 0;
    for (size_t round = 0; round < 8 * ROOT_COUNT; round++) {
        if (width) root_new(round % ROOT_COUNT, 0, width);
        if (!width) root_list(round % ROOT_COUNT, 16 * MIB / ROOT_COUNT / NODE_BYTES);
        peak = max_size(peak, heap_stats().held_bytes);
    }
    return peak;
}

TEST(old_garbage_is_collected_unasked_and_stays_in_proportion) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.nursery_size = MIB, .flags = major_modes[mode]);
        assert_at_most(peak_while_replacing(0), 3 * 16 * MIB);
        OPEN_HEAP(.nursery_size = MIB, .flags = major_modes[mode]);
        assert_at_most(peak_while_replacing(16 * MIB / ROOT_COUNT / sizeof(void *)), 4 * 16 * MIB);
    }
}

TEST(a_lower_overhead_holds_less) {
    OPEN_HEAP(.nursery_size = MIB, .overhead = 25);
    size_t tight = peak_while_replacing(0);
    assert_at_most(tight, 2 * 16 * MIB);
    OPEN_HEAP(.nursery_size = MIB, .overhead = 300);
    assert_at_least(peak_while_replacing(0), tight * 3 / 2);
}

/* Makes a list until that fails, and returns its length. */
static NOINLINE size_t exhaust(size_t root, size_t width) {
    size_t length = 0;
    errno = 0;
    for (struct node *node; (node = pac_managed_new(self, node_type, width * sizeof(void *))); roots[root] = node) {
        node->number = ++length;
        set(node, &node->left, roots[root]);
    }
    assert_int_equal(errno, ENOMEM);
    return length;
}

static void check_running_out(size_t limit) {
    const size_t widths[] = {0, 100, 2000, 0};
    for (size_t index = 0; index < COUNT_OF(widths); index++) {
        size_t length = exhaust(0, widths[index]);
        assert_in_range(length * (NODE_BYTES + widths[index] * sizeof(void *)), limit / 2, limit);
        assert_at_most(heap_stats().held_bytes, limit);
        assert_consistent();
        assert_list(0, length);
        collect(PAC_MANAGED_COMPACT);
        int error = pac_managed_collect(self, PAC_MANAGED_REORDER);
        assert_true(error == 0 || error == ENOMEM);
        assert_list(0, length);
        roots[0] = NULL;
        wipe_stack();
    }
    assert_null(pac_check_heap());
}

TEST_IN_BOTH_MODES(at_its_own_limit_a_heap_gives_null_and_stays_usable) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        for (size_t limit = 256 * KIB; limit <= 4 * MIB; limit *= 16) {
            OPEN_HEAP(.limit = limit, .flags = major_modes[mode]);
            check_running_out(limit);
        }
    }
}

TEST_WITH(at_the_limit_of_the_process_a_heap_gives_null_and_stays_usable, "limit=8m") {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        check_running_out(8 * MIB);
        assert_at_most(ordinary_stats().peak_held_bytes, 8 * MIB);
    }
}

TEST(a_heap_compacts_before_it_fails) {
    OPEN_HEAP(.limit = 8 * MIB);
    exhaust(0, 0);
    size_t sum = thin_list(0, 10);
    wipe_stack();
    root_new(1, 1, 4 * MIB / sizeof(void *));
    assert_int_equal(sum_of_list(0), sum);
    assert_consistent();
}

TEST(an_object_beyond_the_limit_fails_alone) {
    OPEN_HEAP(.limit = 4 * MIB);
    root_list(0, 1000);
    assert_null(pac_managed_new(self, node_type, 4 * MIB));
    assert_int_equal(errno, ENOMEM);
    churn(20 * MIB);
    assert_list(0, 1000);
}

TEST(ephemerons_run_out_as_objects_do) {
    OPEN_HEAP(.limit = MIB);
    root_new(1, 1, 0);
    size_t count = 0;
    for (void *made; (made = pac_managed_ephemeron_new(self, (uintptr_t)roots[1], (uintptr_t)roots[0])); count++)
        roots[0] = made;
    assert_int_equal(errno, ENOMEM);
    assert_consistent();
    for (; roots[0]; count--)
        assert_true(root_from_ephemeron(2, 0, 0));
    assert_int_equal(count, 0);
}

static NOINLINE void hang_pair_from(size_t index) {
    struct node *leaf = make_node(index, 0);
    struct node *node = make_node(index, 0);
    node->left = leaf;
    set(roots[0], &roots[0]->more[index], node);
}

static NOINLINE void assert_pairs(size_t count) {
    for (size_t index = 0; index < count; index++)
        assert_int_equal(get(&get(&roots[0]->more[index])->left)->number, index);
}

enum { TOOTH_COUNT = 500 };

/* The spine goes on from the first child and the last, so whichever a marker takes first, the teeth pile up. */
static NOINLINE void make_comb(size_t root, size_t length) {
    for (size_t number = 1; number <= length; number++) {
        struct node *spine = make_node(number, TOOTH_COUNT + 1);
        spine->left = spine->more[TOOTH_COUNT] = roots[root];
        roots[root] = spine;
        for (size_t tooth = 0; tooth < TOOTH_COUNT; tooth++)
            set(spine, &spine->more[tooth], make_node(number + tooth, 0));
    }
}

static NOINLINE void assert_comb(size_t root, size_t length) {
    for (struct node *spine = roots[root]; spine; spine = get(&spine->left), length--) {
        for (size_t tooth = 0; tooth < TOOTH_COUNT; tooth++)
            assert_int_equal(get(&spine->more[tooth])->number, length + tooth);
    }
    assert_int_equal(length, 0);
}

TEST_WITH(marking_loses_nothing_when_there_is_no_memory_for_its_stack, "limit=32m") {
    enum { COUNT = 100000 };
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.nursery_size = 256 * KIB, .flags = major_modes[mode]);
        root_new(0, 0, COUNT);
        for (size_t index = 0; index < COUNT; index++)
            hang_pair_from(index);
        make_comb(1, COUNT / 200);
        size_t live = live_bytes();
        void *pile = NULL;
        pile_exhaust(&pile, 4000);
        assert_int_equal(live_bytes(), live);
        finish_cycle();
        collect(PAC_MANAGED_COMPACT);
        assert_int_equal(heap_stats().live_bytes, live);
        pile_free(pile);
        churn(MIB);
        assert_pairs(COUNT);
        assert_comb(1, COUNT / 200);
    }
}

static NOINLINE void store_everywhere(size_t count) {
    for (size_t index = 0; index < count; index++)
        set(roots[0], &roots[0]->more[index], roots[1 + index % 2]);
    for (struct node *node = roots[3]; node; node = node->left)
        set(node, &node->right, roots[1]);
}

static NOINLINE void assert_stored_everywhere(size_t count) {
    for (size_t index = 0; index < count; index++)
        assert_ptr_equal(roots[0]->more[index], roots[1 + index % 2]);
    for (struct node *node = roots[3]; node; node = node->left)
        assert_ptr_equal(node->right, roots[1]);
}

TEST_WITH(any_number_of_stores_between_safepoints_is_remembered, "", "checks=full", "limit=32m") {
    enum { COUNT = 1000000 };
    OPEN_HEAP(0);
    root_new(0, 0, COUNT);
    root_list(3, COUNT / 10);
    collect(PAC_MANAGED_FULL);
    root_new(1, 1, 0);
    root_new(2, 2, 0);
    void *pile = NULL;
    if (has_option("limit")) pile_exhaust(&pile, 4000);
    store_everywhere(COUNT);
    pile_free(pile);
    assert_consistent();
    collect(PAC_MANAGED_MINOR);
    assert_stored_everywhere(COUNT);
    roots[1] = roots[2] = NULL;
    churn(4 * MIB);
    assert_int_equal(roots[0]->more[COUNT - 1]->number, 2);
}
