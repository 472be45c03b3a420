/* What programs expect from malloc. Most cases run on glibc too, which shows that the expectation is glibc's. */
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include "support/blocks.h"

#define assert_fails_with(error, call)  \
    do {                                \
        errno = 0;                      \
        assert_null(call);              \
        assert_int_equal(errno, error); \
    } while (0)

TEST_AS_GLIBC(zero_sizes_give_distinct_blocks) {
    void *blocks[] = {malloc(0),    malloc(0),        calloc(0, 5),
                      calloc(5, 0), realloc(NULL, 0), memalign(64, 0),
                      valloc(0),    pvalloc(0),       reallocarray(NULL, 0, 0)};
    size_t count = sizeof blocks / sizeof blocks[0];
    for (size_t index = 0; index < count; index++) {
        assert_non_null(blocks[index]);
        for (size_t other = 0; other < index; other++)
            assert_ptr_not_equal(blocks[index], blocks[other]);
    }
    for (size_t index = 0; index < count; index++)
        free(blocks[index]);
    free(NULL);
    assert_int_equal(malloc_usable_size(NULL), 0);
}

TEST_AS_GLIBC(realloc_to_zero_frees) {
    size_t before = mallinfo2().uordblks;
    errno = 0;
    for (int count = 0; count < 1000; count++)
        assert_null(realloc(malloc(10000), 0));
    assert_int_equal(errno, 0);
    assert_at_most(mallinfo2().uordblks, before + 100000);
}

TEST_AS_GLIBC(impossible_sizes_fail_with_enomem) {
    const size_t sizes[] = {SIZE_MAX,     SIZE_MAX - 7,    SIZE_MAX - 4096,       SIZE_MAX - 3 * MIB, SIZE_MAX / 2 + 1,
                            SIZE_MAX / 2, (size_t)1 << 48, ((size_t)1 << 48) - 1, (size_t)1 << 47};
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++) {
        size_t size = sizes[index];
        assert_fails_with(ENOMEM, malloc(size));
        assert_fails_with(ENOMEM, calloc(size, 1));
        assert_fails_with(ENOMEM, memalign(4096, size));
        assert_fails_with(ENOMEM, aligned_alloc(64, size));
        assert_fails_with(ENOMEM, valloc(size));
        assert_fails_with(ENOMEM, pvalloc(size));
        void *result = &size;
        assert_int_equal(posix_memalign(&result, 64, size), ENOMEM);
        assert_ptr_equal(result, &size);
        for (size_t sample = 0; sample < SAMPLE_COUNT; sample++) {
            void *block = filled_block(sample_sizes[sample], 7);
            assert_fails_with(ENOMEM, realloc(block, size));
            assert_fails_with(ENOMEM, reallocarray(block, size, (size_t)1 << 20));
            assert_true(is_filled_with(block, sample_sizes[sample], 7));
            free(block);
        }
    }
    assert_fails_with(ENOMEM, calloc((size_t)1 << 32, (size_t)1 << 32));
    assert_fails_with(ENOMEM, calloc(SIZE_MAX / 2 + 2, 2));
}

static void check_aligned_neighbours(size_t alignment, size_t size) {
    char *blocks[3] = {memalign(alignment, size), aligned_alloc(alignment, size), NULL};
    assert_int_equal(posix_memalign((void **)&blocks[2], max_size(alignment, sizeof(void *)), size), 0);
    for (int index = 0; index < 3; index++) {
        assert_true(blocks[index] && is_aligned(blocks[index], alignment));
        assert_at_least(malloc_usable_size(blocks[index]), size);
        memset(blocks[index], index + 1, malloc_usable_size(blocks[index]));
    }
    for (int index = 0; index < 3; index++) {
        size_t usable = malloc_usable_size(blocks[index]);
        size_t new_size = index == 0 ? size / 2 + 1 : usable + 5000;
        char *block = realloc(blocks[index], new_size);
        assert_true(is_filled_with(block, min_size(usable, new_size), index + 1));
        free(block);
    }
}

TEST_IN_BOTH_MODES(every_power_of_two_alignment_holds) {
    for (size_t alignment = 1; alignment <= GIB; alignment *= 2) {
        for (size_t sample = 0; sample < SAMPLE_COUNT; sample++)
            check_aligned_neighbours(alignment, sample_sizes[sample]);
        for (int count = 0; count < 20 && alignment <= 4096; count++)
            check_aligned_neighbours(alignment, alignment);
    }
}

TEST_AS_GLIBC(a_bad_alignment_is_refused_or_rounded_up) {
    void *result = NULL;
    const size_t alignments[] = {0, 1, 4, 12, 24, 1000, SIZE_MAX};
    for (size_t index = 0; index < sizeof alignments / sizeof alignments[0]; index++)
        assert_int_equal(posix_memalign(&result, alignments[index], 8), EINVAL);
    assert_null(result);
    assert_fails_with(EINVAL, memalign(SIZE_MAX, 8));
    assert_fails_with(ENOMEM, memalign((size_t)1 << 62, 8));
    assert_true(is_aligned(memalign(1000, 8), 1024));
}

/* As C17 says, and glibc does from 2.38. */
TEST(aligned_alloc_refuses_a_bad_alignment) {
    assert_fails_with(EINVAL, aligned_alloc(0, 8));
    assert_fails_with(EINVAL, aligned_alloc(24, 48));
}

TEST_AS_GLIBC(page_aligned_forms_use_the_page_size) {
    size_t page = (size_t)getpagesize();
    assert_true(is_aligned(valloc(1), page));
    void *block = pvalloc(page + 1);
    assert_true(is_aligned(block, page));
    assert_at_least(malloc_usable_size(block), 2 * page);
}

TEST_AS_GLIBC(every_small_size_is_aligned_and_usable) {
    for (size_t size = 1; size <= 5000; size++) {
        void *block = malloc(size);
        assert_true(is_aligned(block, 16));
        assert_in_range(malloc_usable_size(block), size, size + size / 8 + 64);
    }
}

TEST_AS_GLIBC(calloc_gives_zeroes_where_a_locked_block_was_freed) {
    for (size_t sample = 0; sample < SAMPLE_COUNT; sample++) {
        size_t size = sample_sizes[sample];
        char *block = filled_block(size, 0xff);
        assert_int_equal(mlock(block + size / 2, 1), 0);
        errno = EDOM;
        free(block);
        assert_int_equal(errno, EDOM);
        malloc_trim(0);
        for (int count = 0; count < 4; count++)
            assert_true(is_filled_with(calloc(size, 1), size, 0));
    }
}

TEST(growing_by_eight_bytes_copies_a_linear_amount) {
    char *block = NULL;
    size_t moved = 0;
    for (size_t size = 8; size <= 64 * MIB; size += 8) {
        char *grown = realloc(block, size);
        moved += grown == block ? 0 : size;
        block = grown;
        block[size - 8] = (char)(size / 8);
    }
    for (size_t size = 8; size <= 64 * MIB; size += 8)
        assert_true(block[size - 8] == (char)(size / 8));
    assert_at_most(moved, 18 * (64 * MIB)); /* steps of a sixteenth add up to 17 times the last, if each one moves */
}

TEST_AS_GLIBC(untouched_callocs_cost_no_memory) {
    size_t faults = page_fault_count();
    for (int count = 0; count < 100; count++) {
        char *block = calloc(GIB, 1);
        assert_int_equal(block[GIB / 2]++, 0);
        assert_at_most(resident_bytes(), 4 * MIB);
        free(block);
    }
    assert_at_most(page_fault_count() - faults, 1000);
}

/* Accounting code does this in the wrong order, and glibc lets it. */
TEST_WITH(asking_the_size_of_a_block_just_freed_is_harmless, "", "glibc") {
    for (size_t size = 8; size < 100000; size += size / 2) {
        for (int count = 0; count < 50; count++) {
            void *block = malloc(size);
            size_t usable = malloc_usable_size(block);
            assert_non_null(malloc(size));
            free(block);
            assert_true(size > 1000 || malloc_usable_size(block) <= usable);
        }
    }
}

TEST(sized_frees_and_libc_aliases_reach_the_same_heap) {
    void (*free_sized)(void *, size_t) = (void (*)(void *, size_t))dlsym(RTLD_DEFAULT, "free_sized");
    void (*free_aligned_sized)(void *, size_t, size_t) =
        (void (*)(void *, size_t, size_t))dlsym(RTLD_DEFAULT, "free_aligned_sized");
    void *(*libc_malloc)(size_t) = (void *(*)(size_t))dlsym(RTLD_DEFAULT, "__libc_malloc");
    size_t before = mallinfo2().uordblks;
    void *block = ON_GLIBC ? libc_malloc(50000) : malloc(50000);
    assert_at_least(mallinfo2().uordblks, before + 50000);
    free_sized(block, 50000);
    free_aligned_sized(aligned_alloc(256, 512), 256, 512);
    assert_int_equal(mallinfo2().uordblks, before);
}

/* A hole's middle goes back to the kernel and returns as fresh memory, and then one size is taken from it in batches.
 */
TEST_AS_GLIBC(calloc_gives_zeroes_where_a_batch_of_blocks_has_been) {
    for (size_t hole = 200000; hole < 300000; hole += 3000) {
        pile_make(220000, 1100);
        void *gone = filled_block(hole, 0x5a);
        filled_block(100000, 0x5a);
        free(gone);
        malloc_trim(0);
        filled_block(hole - 70000, 0x5a);
        pile_free(pile_make(110000, 1100));
        for (int count = 0; count < 60; count++)
            assert_true(is_filled_with(calloc(1, 2000), 2000, 0));
    }
}

#ifdef __GLIBC__
TEST_WITH(a_new_key_of_another_namespace_starts_null, "", "glibc") {
    use_every_size();
    void *libc = dlmopen(LM_ID_NEWLM, "libc.so.6", RTLD_NOW);
    assert_non_null(libc);
    __typeof__(pthread_key_create) *create = dlsym(libc, "pthread_key_create");
    __typeof__(pthread_getspecific) *get = dlsym(libc, "pthread_getspecific");
    for (int count = 0; count < 20; count++) {
        pthread_key_t key = 0;
        assert_int_equal(create(&key, NULL), 0);
        assert_null(get(key));
    }
}
#endif
