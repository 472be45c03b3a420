/* mallinfo2, malloc_info, malloc_trim and mallopt describe and steer this heap. */
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <unistd.h>

#include "support/blocks.h"

static size_t in_use(void) {
    struct mallinfo2 info = mallinfo2();
    assert_int_equal(info.arena, info.uordblks + info.fordblks);
    return info.uordblks + info.hblkhd;
}

TEST_WITH(bytes_in_use_follow_every_size, "", "glibc") {
    for (size_t index = 2; index < SAMPLE_COUNT; index++) {
        size_t before = in_use();
        void *pile = pile_make(24 * MIB, sample_sizes[index]);
        assert_in_range(in_use() - before, 24 * MIB - 16 * KIB, 27 * MIB);
        pile_free(pile);
        assert_at_most(in_use(), before + 16 * KIB);
    }
}

TEST(one_block_shows_at_once) {
    for (size_t index = 0; index < SAMPLE_COUNT; index++) {
        for (int count = 0; count < 50; count++) {
            size_t before = in_use();
            void *block = malloc(sample_sizes[index]);
            assert_in_range(in_use() - before, malloc_usable_size(block), malloc_usable_size(block) + 8);
            assert_int_equal(mallinfo().uordblks, mallinfo2().uordblks);
            free(block);
            assert_int_equal(in_use(), before);
        }
    }
}

TEST(the_heaps_size_is_near_its_rss) {
    pile_thin(pile_make(50 * MIB, 100), 3);
    pile_thin(pile_make(50 * MIB, 3000), 3);
    pile_make(50 * MIB, 10 * MIB);
    struct mallinfo2 info = mallinfo2();
    assert_in_range(info.arena + info.hblkhd, resident_bytes() / 100 * 95, resident_bytes() / 100 * 105);
    assert_int_equal(info.hblks, 5);
}

TEST(trimming_lowers_rss_between_survivors) {
    const size_t sizes[] = {128, 4000};
    for (size_t index = 0; index < 2; index++) {
        size_t before = resident_bytes();
        pile_thin(pile_make(64 * MIB, sizes[index]), 15 * (size_t)getpagesize() / sizes[index]);
        assert_int_equal(malloc_trim(0), 1);
        assert_at_most(resident_bytes() - before, 14 * MIB);
    }
}

static size_t figure_in(const char *xml, const char *label) {
    const char *last = NULL;
    for (const char *found = xml; (found = strstr(found, label)); found++)
        last = found;
    assert_non_null(last);
    return last ? strtoul(last + strlen(label), NULL, 10) : 0;
}

static void check_malloc_info(size_t least_size) {
    char *xml = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&xml, &length);
    assert_int_equal(malloc_info(0, stream), 0);
    assert_int_not_equal(malloc_info(1, stream), 0);
    fclose(stream);
    assert_memory_equal(xml, "<malloc version=\"1\">\n", 21);
    assert_string_equal(xml + length - 10, "</malloc>\n");
    assert_at_least(figure_in(xml, "<system type=\"current\" size=\""), least_size);
    free(xml);
}

static void ask_while_allocating(size_t number) {
    for (size_t round = 0; round < 100; round++) {
        void *pile = pile_make(256 * KIB, sample_sizes[1 + (number + round) % 7]);
        assert_in_range(in_use(), 7 * MIB, 32 * MIB);
        check_malloc_info(8 * MIB);
        pile_free(pile);
        malloc_trim(0);
    }
}

TEST_AS_GLIBC(several_threads_may_ask_and_trim_at_once) {
    pile_make(8 * MIB, 1000);
    run_threads(4, ask_while_allocating);
}

static void print_statistics(void *unused) {
    (void)unused;
    pile_make(8 * MIB, 1000);
    malloc_stats();
}

TEST_WITH(malloc_stats_prints_bytes_in_use, "", "glibc") {
    char errors[1024];
    assert_int_equal(run_in_child(print_statistics, NULL, errors, sizeof errors), 0);
    assert_in_range(figure_in(errors, "in use bytes     ="), 8 * MIB, 9 * MIB);
}

/* Real-time programs do this, so that memory once touched never faults again. */
TEST_WITH(mallopt_can_keep_all_memory, "", "glibc") {
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, -1), 1);
    assert_int_equal(mallopt(M_MMAP_MAX, 0), 1);
    void *block = filled_block(100 * MIB, 1);
    assert_int_equal(mallinfo2().hblks, 0);
    free(block);
    assert_at_least(resident_bytes(), 100 * MIB);
    size_t faults = page_fault_count();
    pile_make(90 * MIB, 5000);
    assert_at_most(page_fault_count() - faults, 50);
}

TEST_WITH(mallopt_moves_the_threshold_for_mappings, "", "glibc") {
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, 32 << 20), 1);
    assert_non_null(malloc(20 * MIB));
    assert_int_equal(mallinfo2().hblks, 0);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, 1 << 20), 1);
    assert_non_null(malloc(3 * MIB));
    assert_int_equal(mallinfo2().hblks, 1);
}

TEST_WITH(mallopt_takes_and_refuses_what_glibc_does, "", "glibc") {
    assert_int_equal(mallopt(M_MXFAST, 64), 1);
    assert_int_equal(mallopt(M_MXFAST, 1000), 0);
    assert_int_equal(mallopt(M_MXFAST, -1), 0);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, -1), 1);
    assert_non_null(malloc(100 * MIB));
    assert_int_equal(mallinfo2().hblks, 0);
    assert_non_null(malloc(1500 * MIB));
    assert_int_equal(mallopt(M_ARENA_MAX, 0), 1);
    assert_int_equal(mallopt(12345, 1), 1);
}

TEST_WITH(mallopt_perturbs_new_blocks, "", "glibc") {
    assert_int_equal(mallopt(M_PERTURB, 0x0f), 1);
    assert_true(is_filled_with(malloc(5000), 5000, 0xf0));
    assert_true(is_filled_with(calloc(5000, 1), 5000, 0));
}
