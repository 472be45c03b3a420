/* Limits on address space and on the number of mappings. */
#include <errno.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support/blocks.h"

static void set_limit(int resource, size_t bytes) {
    assert_int_equal(setrlimit(resource, &(struct rlimit){bytes, RLIM_INFINITY}), 0);
}

static void use_most_of(size_t room, size_t size) {
    void *pile = NULL;
    size_t got = pile_exhaust(&pile, size);
    assert_int_equal(errno, ENOMEM);
    pile_free(pile);
    if (got + size < room / 10 * 8) fail_msg("got %zu of %zu bytes in blocks of %zu", got, room, size);
}

TEST(most_of_a_limit_can_be_used_at_any_size_one_after_another) {
    const size_t sizes[] = {32, 500, 4368, 70000, MIB + 1, 2 * MIB + 1, 5 * MIB, 20 * MIB, 96};
    for (size_t limit = 64 * MIB; limit <= 256 * MIB; limit *= 4) {
        malloc_trim(0);
        size_t room = limit - mapped_bytes();
        set_limit(RLIMIT_AS, limit);
        for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++)
            use_most_of(room, sizes[index]);
    }
}

TEST(a_limit_on_data_is_survived_too) {
    set_limit(RLIMIT_DATA, 64 * MIB);
    use_most_of(56 * MIB, 100);
    use_most_of(56 * MIB, 6 * MIB);
}

TEST(one_block_can_grow_to_most_of_a_limit) {
    set_limit(RLIMIT_AS, 256 * MIB);
    size_t size = 0;
    for (void *block = NULL, *grown = NULL; (grown = realloc(block, size + MIB)); size += MIB)
        block = grown;
    assert_at_least(size, 230 * MIB);
}

static void work(size_t unused) {
    (void)unused;
    pile_free(pile_make(100 * KIB, 64));
    use_every_size();
}

TEST_IN_BOTH_MODES(threads_start_after_a_limit_is_set) {
    use_every_size();
    set_limit(RLIMIT_AS, mapped_bytes() + 64 * MIB);
    run_threads(64, work);
}

TEST(holes_do_not_multiply_mappings) {
    size_t before = mapping_count();
    void *pile = NULL;
    for (int count = 0; count < 200000; count++)
        pile_push(&pile, malloc(9000));
    pile_thin(pile, 2);
    malloc_trim(0);
    assert_at_most(mapping_count() - before, 100);
}

TEST(large_blocks_leave_most_mappings_to_the_program) {
    void *blocks[40000];
    for (size_t index = 0; index < 40000; index++) {
        blocks[index] = calloc(1, 5 * MIB);
        if (!blocks[index]) skip(); /* strict overcommit */
        /* A few pages each, for its records and its tags. A huge page each would be a hundred times more. */
        if (index % 1000 == 0) assert_at_most(resident_bytes(), 64 * MIB + index * 24 * KIB);
    }
    for (size_t index = 0; index < 40000; index += 2)
        free(blocks[index]);
    assert_at_most(mapping_count(), 65530 / 3);
}

TEST(freed_memory_gives_its_addresses_back_to_the_program) {
    const size_t sizes[] = {200, 20000, MIB, 6 * MIB};
    size_t before = mapped_bytes();
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++) {
        void *pile = pile_make(200 * MIB, sizes[index]);
        pile_free(*(void **)pile);
        assert_at_most(mapped_bytes() - before, 120 * MIB);
        if (index == 0) assert_at_most(mapped_bytes() - before, 24 * MIB);
    }
}

/* The test's own libraries take some of the usual 8 MiB, so the limit is set above what is mapped without the heap. */
TEST_WITH(most_of_a_limit_on_locked_memory_can_be_used, "", "glibc") {
    struct rlimit limit;
    getrlimit(RLIMIT_MEMLOCK, &limit);
    assert_at_most(mapped_bytes(), 4 * MIB);
    limit.rlim_cur = mapped_bytes() + 4 * MIB;
    if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0 || (geteuid() == 0 && setuid(65534) != 0)) skip();
    assert_int_equal(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    void *pile = NULL;
    size_t got = pile_exhaust(&pile, 200);
    pile_free(pile);
    assert_in_range(got, 3 * MIB, 5 * MIB);
}
