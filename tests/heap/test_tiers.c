/* What each tier promises beyond the bare contract. */
#include <string.h>

#include "heap/threads/thread_cache.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"

static struct pac_stats stats(void) {
    struct pac_stats now;
    pac_get_stats(&now, sizeof now);
    return now;
}

static void warm_up(size_t size) {
    for (int count = 0; count < 1000; count++)
        pac_malloc(size);
}

TEST(small_blocks_come_back_last_in_first_out_with_no_lock) {
    warm_up(64);
    void *first = pac_malloc(64);
    void *second = pac_malloc(64);
    uint64_t cost_of_asking = -stats().locks_taken;
    uint64_t before = stats().locks_taken;
    cost_of_asking += before;
    for (int count = 0; count < 100000; count++) {
        pac_free(first);
        pac_free(second);
        assert_ptr_equal(pac_malloc(64), second);
        assert_ptr_equal(pac_malloc(50), first);
    }
    assert_at_most(stats().locks_taken - before, cost_of_asking + 2);
}

TEST(small_blocks_have_no_header) {
    warm_up(32);
    size_t neighbours = 0;
    char *last = pac_malloc(32);
    for (int count = 0; count < 1000; count++) {
        char *block = pac_malloc(32);
        neighbours += block == last + 32;
        last = block;
    }
    assert_at_least(neighbours, 990);
}

TEST(links_are_not_plain_pointers) {
    warm_up(64);
    void **first = pac_malloc(64);
    void **second = pac_malloc(64);
    pac_free(first);
    pac_free(second);
    assert_ptr_equal(next_free_block((void *)second), first);
    assert_at_least((uintptr_t)second[0] ^ (uintptr_t)first, (uintptr_t)1 << 48);
}

TEST(a_freed_chunk_merges_with_both_neighbours) {
    char *blocks[4];
    for (size_t index = 0; index < 4; index++)
        blocks[index] = pac_malloc(40000);
    assert_ptr_equal(blocks[2], blocks[0] + 2 * chunk_size_for(40000));
    pac_free(blocks[0]);
    pac_free(blocks[2]);
    pac_free(blocks[1]);
    assert_true(is_free(chunk_of(blocks[0])));
    assert_int_equal(chunk_size(chunk_of(blocks[0])), 3 * chunk_size_for(40000));
    assert_ptr_equal(pac_malloc(120000), blocks[0]);
}

TEST(medium_sizes_are_exact_to_a_granule) {
    for (size_t size = 1025; size < MIB; size += size / 7)
        assert_at_most(pac_usable_size(pac_malloc(size)) - size, 2 * GRANULE);
}

TEST(a_chunk_grows_and_shrinks_in_place) {
    char *block = pac_malloc(50000);
    assert_ptr_equal(pac_realloc(block, 500000), block);
    assert_ptr_equal(pac_realloc(block, 2000), block);
    assert_at_most(pac_usable_size(block), 2100);
}

TEST_WITH(a_large_block_grows_without_being_copied, "huge_pages=0") {
    char *block = memset(pac_malloc(64 * MIB), 1, 64 * MIB);
    size_t faults = page_fault_count();
    block = pac_realloc(block, 512 * MIB);
    assert_at_most(page_fault_count() - faults, 100);
    assert_int_equal(block[64 * MIB - 1], 1);
}

TEST(churning_large_buffers_stops_going_to_the_kernel) {
    size_t calls = 0;
    for (int round = 0; round < 60; round++) {
        if (round == 10) calls = fake_kernel.calls;
        pac_free(memset(pac_malloc(20 * MIB), 1, 20 * MIB));
    }
    assert_at_most(fake_kernel.calls - calls, 15);
}

TEST(stats_fill_only_the_size_that_the_caller_knows) {
    struct {
        struct pac_stats known;
        size_t later_field;
    } both;
    memset(&both, 0xff, sizeof both);
    pac_get_stats(&both.known, offsetof(struct pac_stats, live_bytes));
    assert_int_equal(both.known.live_bytes, SIZE_MAX);
    pac_get_stats(&both.known, sizeof both);
    assert_int_equal(both.known.live_bytes, 0);
    assert_int_equal(both.later_field, 0);
}
