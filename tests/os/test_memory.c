#include <string.h>
#include <sys/mman.h>

#include "os/memory.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"

TEST(an_aligned_mapping_takes_only_its_own_size) {
    for (size_t alignment = 64 * KIB; alignment <= GIB; alignment *= 4) {
        fake_kernel.ignores_hints = !fake_kernel.ignores_hints;
        size_t before = mapped_bytes();
        char *start = os_map_aligned(NULL, 2 * MIB, alignment);
        assert_true(start && is_aligned(start, alignment));
        assert_int_equal(mapped_bytes() - before, 2 * MIB);
    }
}

TEST(discarding_says_whether_the_pages_are_zero) {
    size_t page = os_page_size();
    char *start = os_map(NULL, page);
    start[0] = 1;
    assert_int_equal(mlock(start, page), 0);
    assert_false(os_discard(start, page));
    munlock(start, page);
    assert_true(os_discard(start, page));
    assert_int_equal(start[0], 0);
}

TEST(zeroing_much_gives_the_pages_back_and_spares_the_neighbours) {
    char *start = memset(os_map(NULL, 40 * MIB), 1, 40 * MIB);
    size_t before = resident_bytes();
    os_zero(start + 100, 40 * MIB - 200);
    assert_at_least(before - resident_bytes(), 36 * MIB);
    assert_ptr_equal(memchr(start + 99, 1, 1), start + 99);
    assert_ptr_equal(memchr(start + 100, 1, 40 * MIB - 100), start + 40 * MIB - 100);
}

TEST(probing_is_safe_anywhere) {
    size_t page = os_page_size();
    char *start = os_map(NULL, page);
    start[5] = 1;
    assert_true(os_reads_as_zero(start));
    assert_false(os_reads_as_zero(start + 4));
    mprotect(start, page, PROT_NONE);
    assert_false(os_reads_as_zero(start));
    os_unmap(start, page);
    assert_false(os_reads_as_zero(start));
}
