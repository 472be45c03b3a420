#include "os/memory.h"

#include <errno.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "base/bits.h"
#include "os/atomic.h"
#include "os/racy.h"
#include "os/syscall.h"

#ifdef UNDER_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>

/* The kernel orders one thread's unmapping of an address before another's mapping of it. ThreadSanitizer does not see
 * raw system calls, so it has to be told. */
static long change_mappings(long number, long a, long b, long c, long d, long e) {
    static char address_space;
    __tsan_release(&address_space);
    long result = os_syscall(number, a, b, c, d, e, 0);
    __tsan_acquire(&address_space);
    return result;
}
#else
static long change_mappings(long number, long a, long b, long c, long d, long e) {
    return os_syscall(number, a, b, c, d, e, 0);
}
#endif

static void *address_or_null(long result) {
    return syscall_failed(result) ? NULL : (void *)result;
}

static bool advise(void *start, size_t size, int advice) {
    return os_syscall(SYS_madvise, (long)start, (long)size, advice, 0, 0, 0) == 0;
}

size_t os_page_size(void) {
    return getauxval(AT_PAGESZ);
}

void *os_map(void *hint, size_t size) {
    return address_or_null(
        change_mappings(SYS_mmap, (long)hint, (long)size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1));
}

static void *map_padded(size_t size, size_t alignment) {
    size_t padded = size + alignment - os_page_size();
    char *start = padded < size ? NULL : os_map(NULL, padded);
    if (!start) return NULL;
    char *aligned = align_up(start, alignment);
    if (aligned != start) os_unmap(start, bytes_between(start, aligned));
    if (aligned + size != start + padded) os_unmap(aligned + size, bytes_between(aligned + size, start + padded));
    return aligned;
}

void *os_map_aligned(void *hint, size_t size, size_t alignment) {
    char *start = os_map(hint, size);
    if (!start || is_aligned(start, alignment)) return start;

    /* The kernel fills the address space downwards, so the aligned address just below is most likely free. Asking
     * for that takes no more of an address-space limit than the mapping itself. */
    os_unmap(start, size);
    start = os_map(align_down(start, alignment), size);
    if (!start || is_aligned(start, alignment)) return start;
    os_unmap(start, size);
    return map_padded(size, alignment);
}

void os_unmap(void *start, size_t size) {
    if (change_mappings(SYS_munmap, (long)start, (long)size, 0, 0, 0) != 0) os_discard(start, size);
}

void *os_map_shared(size_t size) {
    return address_or_null(change_mappings(SYS_mmap, 0, (long)size, PROT_READ | PROT_WRITE,
                                           MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1));
}

bool os_map_at(void *start, size_t size) {
    void *mapped = os_map(start, size);
    if (mapped && mapped != start) os_unmap(mapped, size);
    return mapped == start;
}

bool os_is_mapped(void *start, size_t size) {
    return os_syscall(SYS_msync, (long)start, (long)size, MS_ASYNC, 0, 0, 0) == 0;
}

void os_share_with_forks(void *start, size_t size, bool shares) {
    advise(start, size, shares ? MADV_DOFORK : MADV_DONTFORK);
}

void *os_remap(void *start, size_t old_size, size_t new_size) {
    return address_or_null(change_mappings(SYS_mremap, (long)start, (long)old_size, (long)new_size, MREMAP_MAYMOVE, 0));
}

/* Some emulators and sandboxes report success and leave the pages as they are, so it is tried once on a spare page. */
static bool discarding_works(void) {
    enum { UNKNOWN, WORKS, IS_IGNORED };
    static _Atomic uint8_t known;
    if (LIKELY(LOAD(&known) != UNKNOWN)) return LOAD(&known) == WORKS;
    volatile char *page = os_map(NULL, os_page_size());
    if (!page) return false;
    *page = 1;
    if (advise((void *)page, os_page_size(), MADV_DONTNEED)) STORE(&known, *page == 0 ? WORKS : IS_IGNORED);
    change_mappings(SYS_munmap, (long)page, (long)os_page_size(), 0, 0, 0);
    return LOAD(&known) == WORKS;
}

bool os_discard(void *start, size_t size) {
    return advise(start, size, MADV_DONTNEED) && discarding_works();
}

bool os_renew(void *start, size_t size) {
    return change_mappings(SYS_mmap, (long)start, (long)size, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1) == (long)start;
}

/* MADV_FREE splits a huge page that it covers only in part, which MADV_DONTNEED and munmap put off. */
void os_split_huge_page(void *page) {
    advise(page, os_page_size(), MADV_FREE);
}

/* From Linux 5.4. Otherwise the advice only makes the pages the first to be swapped, until they are used again. */
void os_split_partial_huge_pages(void *start, size_t size) {
    advise(start, size, MADV_COLD);
}

/* Bytes. */
#define ZERO_BY_DISCARDING_MIN (32 * MIB)

void os_zero(void *start, size_t size) {
    char *end = (char *)start + size;
    if (size >= ZERO_BY_DISCARDING_MIN) {
        char *first_page = align_up(start, os_page_size());
        char *end_page = align_down(end, os_page_size());
        if (os_discard(first_page, bytes_between(first_page, end_page))) {
            memset(end_page, 0, bytes_between(end_page, end));
            end = first_page;
        }
    }
    memset(start, 0, bytes_between(start, end));
}

bool os_find_resident(const void *start, size_t size, unsigned char *pages) {
    return os_syscall(SYS_mincore, (long)start, (long)size, (long)pages, 0, 0, 0) == 0;
}

void os_advise_huge_pages(void *start, size_t size, bool wanted) {
    advise(start, size, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

/* A requeue of no waiters does nothing but compare the word with zero, inside the kernel, where a guard page is an
 * error code and not a signal. Unlike mincore, futex is allowed in every sandbox that allows threads. */
static long compare_with_zero(const void *address) {
    int unused = 0;
    return os_syscall(SYS_futex, (long)address, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, (long)&unused, 0);
}

bool os_reads_as_zero(const void *address) {
    return compare_with_zero(address) == 0;
}

bool os_is_readable(const void *address) {
    long result = compare_with_zero(address);
    return result == 0 || result == -EAGAIN;
}
