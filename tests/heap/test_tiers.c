/* What each tier promises beyond the bare contract. */
#include <string.h>

#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "heap/startup.h"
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
    for (size_t size = 1025; size < 128 * KIB; size += size / 7)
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

static char *filled(size_t size) {
    return memset(pac_malloc(size), 1, size);
}

TEST(pieces_of_a_cached_mapping_join_again_in_either_order) {
    for (size_t count = 0; count < 4; count++) { /* only sizes that have proved dense share mappings */
        filled(9 * MIB / 2);
        filled(11 * MIB);
    }
    pac_free(filled(12 * MIB));
    pac_trim();
    char *whole = filled(11 * MIB);
    pac_free(whole);
    for (size_t first = 0; first < 2; first++) {
        char *pieces[] = {filled(9 * MIB / 2), filled(9 * MIB / 2)};
        assert_ptr_equal(pieces[0], whole);
        pac_free(pieces[first]);
        pac_free(pieces[1 - first]);
        assert_null(pac_check_heap());
        assert_ptr_equal(filled(11 * MIB), whole);
        pac_free(whole);
    }
}

TEST(blocks_are_aligned_when_their_list_holds_gaps_between_survivors) {
    static void *blocks[400000];
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] = pac_malloc(48);
    for (size_t index = 0; index < COUNT_OF(blocks); index++) {
        if (index % 50 != 0) pac_free(blocks[index]);
    }
    size_t misaligned = 0;
    for (size_t index = 0; index < COUNT_OF(blocks) / 2; index++) {
        misaligned += !is_aligned(pac_malloc(128), 128);
        if (index % 100 == 0) assert_true(is_aligned(pac_aligned_alloc(128, 128), 128));
    }
    assert_at_least(misaligned, 1000);
    assert_null(pac_check_heap());
}

TEST(chunks_of_one_size_are_reused_with_no_lock_and_no_waste) {
    void *blocks[300];
    uint64_t locks = 0;
    for (int round = 0; round < 20; round++) {
        if (round == 10) locks = own_cache()->seat.shard->lock.times_taken;
        for (size_t index = 0; index < COUNT_OF(blocks); index++)
            assert_at_most(pac_usable_size(blocks[index] = pac_malloc(4368)), 4368 + 2 * GRANULE);
        for (size_t index = 0; index < COUNT_OF(blocks); index++)
            pac_free(blocks[index]);
    }
    assert_at_most(own_cache()->seat.shard->lock.times_taken - locks, 2 * COUNT_OF(blocks));
}

TEST(one_long_buffer_at_a_time_is_the_same_memory_and_only_one_is_too_long) {
    void *first = NULL;
    for (int round = 0; round < 40; round++)
        pac_free(first = pac_malloc(MIB));
    for (size_t size = 64 * KIB; size < MIB; size += size / 3) {
        assert_ptr_equal(pac_malloc(size), first);
        pac_free(first);
    }
    size_t bytes = 0;
    for (int round = 0; round < 40; round++) {
        bytes += pac_usable_size(pac_malloc(64 * KIB));
        pac_free(pac_malloc(MIB));
    }
    assert_at_most(bytes, MIB + 40 * 70 * KIB);
}

TEST(long_blocks_of_a_round_size_start_in_different_cache_lines) {
    for (size_t size = 256 * KIB; size <= 16 * MIB; size *= 4) {
        size_t in_line[4 * KIB / CACHE_LINE] = {0};
        for (int count = 0; count < 16; count++)
            assert_at_most(++in_line[(uintptr_t)pac_malloc(size) % (4 * KIB) / CACHE_LINE], 6);
    }
}

TEST(the_window_grows_with_the_heap) {
    for (size_t count = 0; count < 40 * GIB / (3 * MIB); count++) {
        if (!pac_malloc(3 * MIB)) skip(); /* strict overcommit */
    }
    warm_up(48);
    assert_int_equal(kind_in_window(pac_malloc(48)), class_for(48));
    assert_int_equal(kind_in_window(pac_malloc(3 * MIB)), KIND_CHUNKS);
}

TEST(addresses_are_used_again) {
    static void *blocks[100];
    for (int round = 0; round < 100; round++) {
        for (size_t index = 0; index < COUNT_OF(blocks); index++)
            assert_at_most(window_offset(blocks[index] = pac_malloc(MIB)), GIB);
        for (size_t index = 0; index < COUNT_OF(blocks); index++)
            pac_free(blocks[index]);
        pac_trim();
    }
}

/* A shard says where it would best grow while it holds no lock, so that place may be given back before it is heard. */
TEST(a_request_to_follow_units_that_are_free_by_now_gets_only_free_ones) {
    static struct page_source source;
    bool is_zero = false;
    heap_start();
    struct run run = pages_take((struct page_request){&source, 8, .may_pass_mark = true}, &is_zero);
    pages_give((struct run){run.start, 4});
    struct page_request request = {&source, 0, run.start + 3 * UNIT_SIZE, 2, .may_pass_mark = true};
    assert_null(pages_take(request, &is_zero).start);
    assert_null(pages_check());
}

/* Two threads of one shard may both find it short, and both grow it. */
TEST(blank_units_are_not_lost_when_more_arrive) {
    bool is_zero = false;
    heap_start();
    struct shard *shard = common_shard();
    size_t bytes = 0;
    for (size_t count = 0; count < 2; count++) {
        struct run run = pages_take((struct page_request){&shard->for_slabs, 2, .may_pass_mark = true}, &is_zero);
        slabs_add_units(&shard->slabs, run, is_zero);
        bytes += run_bytes(run);
    }
    assert_null(pac_check_heap());
    assert_at_least(pac_trim(), bytes);
}

TEST(addresses_that_were_reserved_in_vain_are_used_again) {
    struct reservation stretch = {NULL, NULL};
    heap_start();
    struct run first = address_space_reserve(&stretch, UNITS_PER_ZONE, 2 * ZONE_SIZE, true, NULL);
    assert_non_null(map_entry_make(first.start));
    address_space_reserve(&stretch, 1, 0, false, NULL);
    address_space_cancel(&stretch, first);
    assert_ptr_equal(address_space_reserve(&(struct reservation){NULL, NULL}, 1, 0, false, NULL).start, first.start);
}

TEST(the_version_is_three_numbers) {
    assert_int_equal(strspn(pac_version(), "0123456789."), strlen(pac_version()));
    assert_ptr_not_equal(strchr(pac_version(), '.'), strrchr(pac_version(), '.'));
}

TEST(free_chunks_may_add_up_to_more_than_a_header_can_say) {
    static void *blocks[5 * GIB / (3 * MIB)];
    heap_start();
    budget_fix(SIZE_MAX);
    large_set_count_limit(0);
    for (size_t index = 0; index < COUNT_OF(blocks); index++) {
        if (!(blocks[index] = pac_malloc(3 * MIB))) skip();
    }
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        pac_free(blocks[index]);
    assert_null(pac_check_heap());
}

/* The kernel's figure also has the test's own stack and data. */
TEST(the_parts_of_the_footprint_add_up_to_what_the_kernel_reports) {
    static char *blocks[60000];
    const size_t sizes[] = {100, 3000, 100, 40000, 100};
    memset(blocks, 0, sizeof blocks);
    size_t before = resident_bytes();
    size_t written = 0;
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] =
            memset(pac_malloc(sizes[index % 5] + (index % 5000 == 0) * 8 * MIB), 1, min_size(sizes[index % 5], 3000));
    for (size_t index = 0; index < COUNT_OF(blocks); index++) {
        if (index % 3 != 0) pac_free(blocks[index]);
        if (index % 3 == 0) written += min_size(sizes[index % 5], 3000);
    }
    struct pac_footprint parts;
    pac_get_footprint(&parts, sizeof parts);
    size_t resident = resident_bytes() - before;
    assert_in_range(parts.resident_bytes, resident - resident / 100, resident + resident / 100);
    assert_int_equal(parts.resident_bytes, parts.live_bytes + parts.rounding_bytes + parts.fragment_bytes +
                                               parts.cached_bytes + parts.idle_bytes + parts.metadata_bytes);
    assert_in_range(parts.live_bytes, written, 2 * written);
    assert_true(parts.rounding_bytes && parts.fragment_bytes && parts.cached_bytes && parts.idle_bytes &&
                parts.metadata_bytes);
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
