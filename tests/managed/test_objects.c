/* Heaps, their options and figures, and what a new object is like. */
#include "managed/fixture.h"

static const struct pac_type *define_bytes(size_t size, void (*destructor)(void *block)) {
    struct pac_layout layout = {.name = "bytes", .size = size, .destructor = destructor};
    return pac_block_define(&layout, sizeof layout);
}

static void assert_refused(struct pac_managed_options options) {
    errno = 0;
    assert_null(pac_managed_create(&options, sizeof options));
    assert_int_equal(errno, EINVAL);
}

TEST(options_that_contradict_each_other_or_are_unknown_are_refused) {
    const struct pac_managed_options refused[] = {
        {.tag_mask = 1, .tag = 2}, {.tag_mask = 16, .address_mask = UINT64_C(0xfffffffffff0)},
        {.address_mask = 0xfff0},  {.nursery_size = 2 * MIB, .limit = MIB},
        {.limit = 256 * KIB - 1},  {.flags = PAC_MANAGED_COLLECTOR_THREAD | PAC_MANAGED_INCREMENTAL_COPYING},
        {.flags = 1U << 20},
    };
    for (size_t index = 0; index < COUNT_OF(refused); index++)
        assert_refused(refused[index]);
}

TEST(options_of_another_release_are_taken_unless_they_ask_for_something_unknown) {
    struct {
        struct pac_managed_options known;
        size_t later;
    } options = {.later = 1};
    assert_null(pac_managed_create(&options.known, sizeof options));
    assert_int_equal(errno, EINVAL);
    options.later = 0;
    assert_non_null(pac_managed_create(&options.known, sizeof options));
    options.known.flags = 1U << 20;
    assert_non_null(pac_managed_create(&options.known, offsetof(struct pac_managed_options, flags)));
}

TEST(a_type_with_a_destructor_is_refused) {
    OPEN_HEAP(0);
    root_new(0, 1, 0);
    assert_null(pac_managed_new(self, define_bytes(16, free), 0));
    assert_int_equal(errno, EINVAL);
    assert_consistent();
}

TEST(a_size_that_overflows_gives_null) {
    OPEN_HEAP(0);
    root_new(0, 1, 0);
    const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 31, SIZE_MAX - 4095, SIZE_MAX / 2 + 1, (size_t)1 << 60};
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        errno = 0;
        assert_null(pac_managed_new(self, define_bytes(24, NULL), sizes[index]));
        assert_int_equal(errno, ENOMEM);
    }
    assert_consistent();
}

static void make_and_soil(const struct pac_type *type, size_t size, size_t extra) {
    void *object = pac_managed_new(self, type, extra);
    assert_true(object && is_aligned(object, 16) && is_filled_with(object, size + extra, 0));
    assert_ptr_equal(pac_managed_type(object), type);
    assert_true(pac_managed_is(object, type) && !pac_managed_is(object, node_type));
    memset(object, 0xff, size + extra);
    roots[extra % ROOT_COUNT] = object;
}

TEST_IN_BOTH_MODES(objects_of_every_size_are_zeroed_aligned_and_typed_in_reused_memory) {
    OPEN_HEAP(.nursery_size = 256 * KIB);
    const size_t sizes[] = {0, 1, 8, PAC_MANAGED_SMALL_MAX, PAC_MANAGED_SMALL_MAX + 1, 100000};
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        const struct pac_type *type = define_bytes(sizes[index], NULL);
        for (size_t extra = 0; extra < 5 * MIB; extra += 1 + extra / 16)
            make_and_soil(type, sizes[index], extra);
        collect(major_kinds[index % COUNT_OF(major_kinds)]);
    }
}

static NOINLINE void make_bytes(size_t size) {
    roots[0] = pac_managed_new(self, define_bytes(0, NULL), size);
}

TEST(an_object_takes_its_size_and_a_header_rounded_up_to_16_bytes) {
    OPEN_HEAP(0);
    size_t empty = live_bytes();
    const size_t sizes[] = {0, 8, 9, 24, 25, 1000, PAC_MANAGED_SMALL_MAX};
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        make_bytes(sizes[index]);
        assert_int_equal(live_bytes() - empty, round_up(sizes[index] + 8, 16));
    }
}

TEST(the_figures_count_each_kind_of_collection) {
    OPEN_HEAP(0);
    root_list(0, 1000);
    collect(PAC_MANAGED_MINOR);
    struct pac_managed_stats stats = heap_stats();
    assert_int_equal(stats.minor_collections, 1);
    assert_int_equal(stats.major_collections + stats.compactions, 0);
    assert_in_range(stats.promoted_bytes, 1000 * NODE_BYTES, 1001 * NODE_BYTES);
    collect(PAC_MANAGED_FULL);
    assert_int_equal(heap_stats().major_collections, 1);
    assert_int_equal(heap_stats().compactions, 0);
    collect(PAC_MANAGED_COMPACT);
    collect(PAC_MANAGED_REORDER);
    stats = heap_stats();
    assert_int_equal(stats.compactions, 2);
    assert_in_range(stats.live_bytes, 1000 * NODE_BYTES, stats.held_bytes);
    assert_in_range(stats.longest_pause_ns, 1, stats.total_pause_ns);
}

TEST(the_figures_fill_just_the_size_that_is_given) {
    OPEN_HEAP(0);
    struct pac_managed_stats stats[2];
    memset(stats, 0xff, sizeof stats);
    pac_managed_get_stats(heap, stats, sizeof stats->minor_collections);
    assert_int_equal(stats->minor_collections, 0);
    assert_int_equal(stats->major_collections, UINT64_MAX);
    pac_managed_get_stats(heap, stats, sizeof stats);
    assert_true(is_filled_with(&stats[1], sizeof stats[1], 0));
}

TEST(the_nursery_has_the_size_that_is_asked_for) {
    for (size_t size = 128 * KIB; size <= 8 * MIB; size *= 4) {
        OPEN_HEAP(.nursery_size = size);
        churn(20 * size);
        assert_in_range(heap_stats().minor_collections, 18, 22);
    }
}

static uint64_t minors_for_garbage(size_t bytes) {
    uint64_t before = heap_stats().minor_collections;
    churn(bytes);
    return heap_stats().minor_collections - before;
}

TEST(the_nursery_grows_while_much_survives) {
    OPEN_HEAP(0);
    assert_in_range(minors_for_garbage(32 * MIB), 30, 34);
    root_list(0, 32 * MIB / NODE_BYTES);
    assert_at_most(minors_for_garbage(8 * MIB), 4);
}

TEST(every_allocation_collects_under_that_torture) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_COLLECT);
    assert_at_least(minors_for_garbage(500 * NODE_BYTES), 500);
    assert_at_least(heap_stats().major_collections, 1);
}

TEST(a_thread_can_use_several_heaps_at_once) {
    struct {
        struct pac_managed_heap *heap;
        struct pac_managed_thread *self;
        struct node **roots;
    } each[COUNT_OF(major_modes)];
    for (size_t turn = 0; turn < 4 * COUNT_OF(each); turn++) {
        size_t index = turn % COUNT_OF(each);
        if (turn == index) {
            OPEN_HEAP(.flags = major_modes[index]);
        } else {
            heap = each[index].heap, self = each[index].self, roots = each[index].roots;
            assert_list(0, 50000 + index);
        }
        root_list(0, 50000 + index);
        assert_in_range(live_bytes() / NODE_BYTES, 50000 + index, 50001 + index);
        collect(major_kinds[turn / COUNT_OF(each) % COUNT_OF(major_kinds)]);
        each[index].heap = heap, each[index].self = self, each[index].roots = roots;
        if (turn >= 3 * COUNT_OF(each)) close_heap();
        heap = NULL;
    }
    assert_null(pac_check_heap());
}
