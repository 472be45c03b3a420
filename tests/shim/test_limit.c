/* limit=SIZE. */
#include <errno.h>
#include <malloc.h>

#include "support/blocks.h"

#define LIMIT (64 * MIB)

static size_t fill_to_limit(size_t size) {
    void *pile = NULL;
    size_t got = pile_exhaust(&pile, size);
    assert_int_equal(errno, ENOMEM);
    assert_at_most(resident_bytes(), LIMIT + 2 * MIB);
    pile_free(pile);
    return got;
}

TEST_WITH(caches_are_given_up_before_any_size_fails, "limit=64m") {
    const size_t sizes[] = {32, 6 * MIB, 1000, 4368, 60 * MIB, 100000, 3 * MIB, 64};
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++)
        assert_in_range(fill_to_limit(sizes[index]), LIMIT / 10 * 9, LIMIT);
}

TEST_WITH(held_blocks_are_given_up_too, "limit=64m,checks=full") {
    assert_at_least(fill_to_limit(4000), LIMIT / 10 * 8);
    assert_at_least(fill_to_limit(60 * MIB), 60 * MIB);
}

TEST_WITH(a_refused_realloc_loses_nothing, "limit=64m", "limit=64m,checks=full") {
    for (size_t sample = 0; sample < SAMPLE_COUNT; sample++) {
        char *block = filled_block(sample_sizes[sample], 9);
        errno = 0;
        assert_null(realloc(block, LIMIT + 1));
        assert_int_equal(errno, ENOMEM);
        assert_true(is_filled_with(block, sample_sizes[sample], 9));
        free(block);
    }
    assert_null(calloc(LIMIT, 2));
    assert_null(memalign(4096, 2 * LIMIT));
}

TEST_WITH(shrinking_works_at_the_limit, "limit=64m", "limit=64m,checks=full") {
    char *blocks[] = {filled_block(900, 9), filled_block(90000, 9), filled_block(9 * MIB, 9)};
    void *pile = NULL;
    pile_exhaust(&pile, 200);
    for (size_t index = 0; index < 3; index++) {
        char *shrunk = realloc(blocks[index], 200);
        assert_true(shrunk && is_filled_with(shrunk, 200, 9));
    }
}

TEST_WITH(a_block_can_grow_to_nearly_the_limit, "limit=64m") {
    size_t size = 0;
    for (void *block = NULL, *grown = NULL; (grown = realloc(block, size + 100000)); size += 100000)
        block = grown;
    assert_in_range(size, LIMIT - 2 * MIB, LIMIT);
}

static void fight_over_the_limit(size_t number) {
    for (size_t round = 0; round < 5; round++) {
        void *pile = NULL;
        pile_exhaust(&pile, sample_sizes[2 + (number + round) % (SAMPLE_COUNT - 2)]);
        pile_free(pile);
    }
}

TEST_WITH(all_of_the_limit_is_there_again_after_threads_fought_over_it, "limit=64m") {
    run_threads(6, fight_over_the_limit);
    assert_non_null(malloc(LIMIT - 2 * MIB));
}

TEST_WITH(the_smallest_limit_is_usable, "limit=1m") {
    assert_in_range(fill_to_limit(100), 600 * KIB, MIB);
}
