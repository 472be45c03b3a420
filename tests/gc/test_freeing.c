/* gc=collect on programs that free what they allocate: its shortcuts, and how seldom it collects them. */
#include <malloc.h>

#include "gc/witness.h"
#include "support/random.h"

static void *volatile root;

/* Now and then its cursor has to move on. */
TEST_WITH(a_small_block_that_has_just_been_freed_is_the_next_and_is_zeroed, "gc=collect") {
    for (size_t size = 1; size < KIB; size += 37) {
        size_t times_reused = 0;
        for (size_t round = 0; round < 20; round++) {
            char *block = malloc(size);
            size_t usable = malloc_usable_size(block);
            assert_at_least(usable, size);
            memset(block, 7, usable + 1);
            free(block);
            char *next = calloc(1, size);
            assert_true(is_filled_with(next, usable + 1, 0));
            times_reused += next == block;
            free(next);
        }
        assert_at_least(times_reused, 18);
    }
    assert_null(pac_check_heap());
}

static void churn(size_t seed) {
    enum { SLOTS = 300 };
    static unsigned char *shared[SLOTS];
    uint64_t random = seed;
    for (size_t step = 0; step < 100000; step++) {
        size_t size = random_between(&random, 1, 255);
        unsigned char *block = malloc(size);
        assert_true(is_filled_with(block, size, 0));
        block = __atomic_exchange_n(&shared[random_below(&random, step % 3 ? 2 : SLOTS)],
                                    memset(block, (int)size, size), __ATOMIC_ACQ_REL);
        if (!block) continue;
        size_t old_size = block[0];
        if (step % 2) block = realloc(block, size);
        assert_true(is_filled_with(block, step % 2 ? min_size(size, old_size) : old_size, (int)old_size));
        if (step % 16) free(block);
    }
}

TEST_WITH(threads_that_free_each_others_blocks_never_share_one, "gc=collect,gc_overhead=1") {
    run_threads(3, churn);
    assert_at_least(gc_stats().collections, 2);
    assert_null(pac_check_heap());
}

TEST_WITH(reusing_one_block_still_brings_on_the_collection_that_gives_slabs_back, "gc=collect,gc_overhead=10") {
    pile_free(pile_make(8 * MIB, 100));
    pac_gc_collect();
    uint64_t before = gc_stats().collections;
    for (size_t bytes = 0; bytes < 64 * MIB; bytes += 1000)
        free(filled_block(1000, 1));
    assert_at_least(gc_stats().collections, before + 1);
}

/* For each block that it keeps, it frees or leaks another. */
static uint64_t collections_to_grow(bool frees) {
    for (size_t total = 0; total < 64 * MIB; total += 512) {
        void *other = malloc(500);
        if (frees) free(other);
        void **block = malloc(500);
        *block = root;
        root = block;
    }
    return gc_stats().collections;
}

TEST_WITH(a_growing_program_that_loses_nothing_skips_every_other_collection, "gc=collect,gc_concurrent=0") {
    assert_at_most(collections_to_grow(true), 3);
}

TEST_WITH(it_skips_none_if_the_user_has_set_the_overhead, "gc=collect,gc_concurrent=0,gc_overhead=90") {
    assert_at_least(collections_to_grow(true), 5);
}

TEST_WITH(a_program_that_leaks_skips_none, "gc=collect,gc_concurrent=0") {
    size_t peak = 0;
    collections_to_grow(false);
    for (size_t bytes = 0; bytes < 256 * MIB; bytes += 512) {
        free(malloc(500));
        filled_block(500, 1);
        if (bytes % MIB == 0) peak = max_size(peak, gc_stats().heap_bytes);
    }
    assert_at_most(peak, 2 * 64 * MIB + 8 * MIB);
}
