/* When collections happen, and what the program hears of them. */
#include "libgc/objects.h"

static void drop_bytes(size_t total) {
    for (size_t bytes = 0; bytes < total; bytes += 256)
        assert_non_null(GC_MALLOC(250));
}

TEST_AS_BDWGC(garbage_is_collected_and_counted) {
    GC_INIT();
    GC_word before = GC_get_gc_no();
    drop_bytes(64 * MIB);
    assert_at_least(GC_get_gc_no(), before + 3);
    assert_at_most(GC_get_heap_size(), 24 * MIB);
    assert_in_range(GC_get_total_bytes(), 62 * MIB, 80 * MIB);
    collect();
    struct GC_prof_stats_s stats;
    GC_word heap_size = 0, free_bytes = 0, since = 0;
    GC_get_heap_usage_safe(&heap_size, &free_bytes, NULL, &since, NULL);
    assert_int_equal(GC_get_prof_stats(&stats, sizeof stats), sizeof stats);
    assert_true(stats.gc_no == GC_get_gc_no() && stats.heapsize_full - stats.unmapped_bytes == heap_size);
    assert_true(free_bytes <= heap_size && since < 64 * KIB && stats.allocd_bytes_before_gc >= 62 * MIB);
}

static int always(void) {
    return 1;
}

TEST_AS_BDWGC(collections_can_be_held_off) {
    GC_INIT();
    GC_word before = GC_get_gc_no();
    GC_disable();
    GC_disable();
    GC_enable();
    drop_bytes(16 * MIB);
    GC_gcollect();
    GC_enable();
    assert_int_equal(GC_try_to_collect(always), 0);
    assert_true(GC_get_gc_no() == before && !GC_is_disabled());
    GC_gcollect();
    assert_int_equal(GC_get_gc_no(), before + 1);
}

TEST(a_heap_that_was_expanded_fills_up_before_it_is_collected) {
    GC_INIT();
    assert_true(GC_expand_hp(64 * MIB));
    assert_at_least(GC_get_heap_size(), 64 * MIB);
    drop_bytes(48 * MIB);
    assert_int_equal(GC_get_gc_no(), 0);
    drop_bytes(48 * MIB);
    assert_int_equal(GC_get_gc_no(), 1);
}

TEST(the_environment_sets_the_heaps_sizes) {
    setenv("GC_INITIAL_HEAP_SIZE", "32M", 1);
    setenv("GC_MAXIMUM_HEAP_SIZE", " 48 m", 1);
    setenv("GC_FREE_SPACE_DIVISOR", "7", 1);
    setenv("GC_MARKERS", "1", 1);
    GC_INIT();
    GC_start_mark_threads();
    GC_set_warn_proc(GC_ignore_warn_proc);
    assert_true(GC_get_heap_size() == 32 * MIB && GC_get_free_space_divisor() == 7 && GC_get_parallel() == 0);
    assert_true(!GC_MALLOC(49 * MIB) && GC_MALLOC(40 * MIB));
}

static GC_word collections_with_divisor(GC_word divisor) {
    GC_set_free_space_divisor(divisor);
    collect();
    GC_word before = GC_get_gc_no();
    drop_bytes(32 * MIB);
    return GC_get_gc_no() - before;
}

TEST_WITH(a_larger_divisor_collects_more_often, "gc_concurrent=0") {
    assert_at_least(collections_with_divisor(12), 2 * collections_with_divisor(3));
}

static char events[64];

static void note(char letter) {
    events[strlen(events)] = letter;
}

static void note_event(GC_EventType event) {
    if (event == GC_EVENT_START || event == GC_EVENT_END) note(event == GC_EVENT_START ? '(' : ')');
    if (event == GC_EVENT_MARK_START || event == GC_EVENT_MARK_END) note(event == GC_EVENT_MARK_START ? '[' : ']');
}

static void note_start(void) {
    note('s');
}

static GC_push_other_roots_proc push_earlier;

static void note_push(void) {
    note('p');
    push_earlier();
}

TEST_AS_BDWGC(the_callbacks_come_in_order) {
    GC_INIT();
    push_earlier = GC_get_push_other_roots();
    GC_set_push_other_roots(note_push);
    GC_set_on_collection_event(note_event);
    GC_set_start_callback(note_start);
    GC_gcollect();
    assert_string_equal(events, "(s[p])");
}

static _Atomic bool is_done;

static void *collect_until_done(void *unused) {
    while (!is_done)
        GC_gcollect();
    return unused;
}

static void *see_no_collection(void *unused) {
    GC_word before = GC_get_gc_no();
    for (int step = 0; step < 200; step++)
        sched_yield();
    assert_int_equal(GC_get_gc_no(), before);
    return unused;
}

TEST_AS_BDWGC(the_allocation_lock_keeps_collections_out) {
    pthread_t thread;
    GC_INIT();
    assert_int_equal(pthread_create(&thread, NULL, collect_until_done, NULL), 0);
    while (GC_get_gc_no() < 20)
        GC_call_with_alloc_lock(see_no_collection, NULL);
    is_done = true;
    pthread_join(thread, NULL);
}
