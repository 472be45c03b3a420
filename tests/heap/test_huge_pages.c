/* Huge pages go to dense memory alone, whatever the system's setting, and what is given back of one is really free. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "heap/base/layout.h"
#include "heap/pages/huge_pages.h"
#include "heap/startup.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"

enum setting { WHEN_ADVISED, ALWAYS, NEVER };

static enum setting setting;
static size_t advised_bytes;

/* The zones that may be huge pages, and have not been split. */
static uintptr_t whole_zones[1024];
static size_t zone_count;

static void note_advice(long advice, uintptr_t start, size_t size) {
    if (advice == MADV_HUGEPAGE) advised_bytes += size;
    for (uintptr_t zone = round_up(start, ZONE_SIZE); advice == MADV_HUGEPAGE && zone + ZONE_SIZE <= start + size;) {
        if (zone_count < COUNT_OF(whole_zones)) whole_zones[zone_count++] = zone;
        zone += ZONE_SIZE;
    }
    for (size_t index = 0; (advice == MADV_FREE || advice == MADV_DONTNEED) && index < zone_count; index++) {
        size_t covered =
            range_size(range_overlap(range_of((void *)start, size), range_of((void *)whole_zones[index], ZONE_SIZE)));
        if (covered == 0) continue;
        if (advice == MADV_DONTNEED && covered < ZONE_SIZE) fail_msg("part of a huge page went back unsplit");
        whole_zones[index] = 0;
    }
}

/* It knows only the advice that Linux 4.5 had. Under `always`, each new mapping starts as if it had been advised. */
static bool answer_as_old_kernel(long number, const long *arguments, long *result) {
    if (number == SYS_munmap || (number == SYS_mmap && arguments[3] & MAP_FIXED))
        note_advice(MADV_DONTNEED, (uintptr_t)arguments[0], (size_t)arguments[1]);
    if (number == SYS_mmap && setting == ALWAYS) {
        void *start = mmap((void *)arguments[0], arguments[1], (int)arguments[2], (int)arguments[3], -1, 0);
        madvise(start, arguments[1], MADV_HUGEPAGE);
        *result = start == MAP_FAILED ? -ENOMEM : (long)start;
        return true;
    }
    if (number != SYS_madvise) return false;
    assert_at_most(arguments[2], MADV_NOHUGEPAGE);
    note_advice(arguments[2], (uintptr_t)arguments[0], (size_t)arguments[1]);
    *result = -EINVAL;
    return setting == NEVER && arguments[2] >= MADV_HUGEPAGE;
}

static void under_each_setting(void (*test)(void *context), size_t size) {
    fake_kernel.answer = answer_as_old_kernel;
    for (setting = WHEN_ADVISED; setting <= NEVER; setting++) {
        char errors[256];
        if (run_in_child(test, (void *)size, errors, sizeof errors) != 0)
            fail_msg("setting %d, size %zu: %s", setting, size, errors);
    }
}

static void *filled(size_t size) {
    return memset(pac_malloc(size), 1, size);
}

static void fill_densely(void *size) {
    for (size_t bytes = 0; bytes < 96 * MIB; bytes += (size_t)size)
        filled((size_t)size);
    assert_at_least(advised_bytes, 60 * MIB);
    assert_at_most(resident_bytes(), 106 * MIB);
}

TEST(dense_memory_gets_huge_pages) {
    const size_t sizes[] = {64, 3000, 40000, MIB, 8 * MIB};
    for (size_t index = 0; index < COUNT_OF(sizes); index++)
        under_each_setting(fill_densely, sizes[index]);
}

static void grow_one_block(void *unused) {
    (void)unused;
    char *block = NULL;
    for (size_t size = MIB; size <= 64 * MIB; size *= 2)
        block = memset(pac_realloc(block, size), 1, size);
    assert_at_least(advised_bytes, 16 * MIB);
}

TEST(so_does_a_block_that_fills_as_it_grows) {
    under_each_setting(grow_one_block, 0);
}

TEST(but_not_one_of_some_megabytes_nor_is_that_rounded_up_by_much) {
    fake_kernel.answer = answer_as_old_kernel;
    char *block = NULL;
    for (size_t size = 5 * MIB; size <= 20 * MIB; size *= 2)
        block = memset(pac_realloc(block, size), 1, size);
    assert_int_equal(advised_bytes, 0);
    for (size_t count = 0; count < 8; count++)
        assert_at_most(pac_usable_size(filled(7400 * KIB)), 7500 * KIB);
    assert_at_least(advised_bytes, 8 * MIB);
}

/* After dense memory of both kinds, which costs a huge page or two more. */
static void touch_sparsely(void *size) {
    for (size_t bytes = 0; bytes < 32 * MIB; bytes += 3000)
        filled(3000), filled(100);
    size_t before = resident_bytes();
    for (size_t count = 0; count < 1000; count++) {
        memset(pac_malloc((size_t)size), 1, 100);
        filled(200);
    }
    assert_at_most(resident_bytes() - before, 16 * MIB);
}

TEST(sparse_memory_does_not) {
    const size_t sizes[] = {30000, 256 * KIB, 3 * MIB, 8 * MIB};
    for (size_t index = 0; index < COUNT_OF(sizes); index++)
        under_each_setting(touch_sparsely, sizes[index]);
}

static void align_small_blocks(void *alignment) {
    size_t count = 256 * MIB / (size_t)alignment;
    for (size_t made = 0; made < count; made++)
        memset(pac_aligned_alloc((size_t)alignment, 64), 1, 64);
    assert_at_most(resident_bytes(), count * 16 * KIB + 4 * MIB);
}

TEST(nor_do_the_gaps_between_aligned_blocks) {
    under_each_setting(align_small_blocks, 64 * KIB);
    under_each_setting(align_small_blocks, 2 * MIB);
}

static void alternate_dense_and_sparse(void *is_calloc) {
    for (size_t count = 0; count < 10; count++) {
        pac_free(filled(40 * MIB));
        char *table = is_calloc ? pac_calloc(40, MIB) : pac_malloc(40 * MIB);
        for (size_t offset = 0; offset < 40 * MIB; offset += MIB)
            table[offset] = 1;
    }
    assert_at_most(resident_bytes(), 8 * MIB);
}

TEST(nor_does_a_sparse_table_between_dense_blocks_of_its_size) {
    under_each_setting(alternate_dense_and_sparse, false);
    under_each_setting(alternate_dense_and_sparse, true);
}

static void leave_survivors(void *size) {
    static void *blocks[200000];
    size_t count = 64 * MIB / (size_t)size;
    for (size_t index = 0; index < count; index++)
        blocks[index] = filled((size_t)size);
    for (size_t index = 0; index < count; index++) {
        if (index % (MIB / (size_t)size) != 0) pac_free(blocks[index]);
    }
    pac_trim();
    assert_at_least(zone_count, 16);
    assert_at_most(resident_bytes(), 64 * (size_t)size + 6 * MIB);
}

TEST(a_huge_page_is_split_before_part_of_it_goes_back) {
    const size_t sizes[] = {400, 16000, 200000};
    for (size_t index = 0; index < COUNT_OF(sizes); index++)
        under_each_setting(leave_survivors, sizes[index]);
}

static void refuse_to_be_sampled(long number) {
    assert_int_not_equal(number, SYS_futex);
}

TEST_WITH(without_them_no_block_is_sampled, "huge_pages=0") {
    fake_kernel.before_call = refuse_to_be_sampled;
    for (size_t count = 0; count < 4; count++)
        pac_free(filled(6 * MIB));
}

static size_t retried_bytes;

static bool count_retries(long number, const long *arguments, long *result) { // NOLINT(readability-non-const-parameter)
    (void)result;
    if (number == SYS_madvise && arguments[2] == MADV_COLD) retried_bytes += (size_t)arguments[1];
    return false;
}

static void do_nothing(void *unused) {
    (void)unused;
}

TEST(after_a_fork_the_split_is_tried_again_but_not_for_ever) {
    static void *blocks[4000];
    char errors[256];
    fake_kernel.answer = count_retries;
    heap_on_load(false);
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] = filled(16000);
    assert_int_equal(run_in_child(do_nothing, NULL, errors, sizeof errors), 0);
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        pac_free(index % 100 ? blocks[index] : NULL);
    pac_trim();
    retried_bytes = 0;
    pac_trim();
    assert_in_range(retried_bytes, 24 * MIB, 64 * MIB);
    for (size_t sweep = 0; sweep < 5000; sweep++)
        huge_pages_retry_splits(true);
    retried_bytes = 0;
    pac_trim();
    assert_int_equal(retried_bytes, 0);
}

static void allocate_a_little(void *unused) {
    (void)unused;
    advised_bytes = 0;
    for (size_t bytes = 0; bytes < 4 * MIB; bytes += 100)
        filled(100);
    assert_int_equal(advised_bytes, 0);
}

TEST(a_forked_child_has_to_prove_itself_anew) {
    heap_on_load(false);
    for (size_t bytes = 0; bytes < 32 * MIB; bytes += 100)
        filled(100);
    under_each_setting(allocate_a_little, 0);
}
