/* Memory that a plain load would fault on, wait for or fill in. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/obstacles.h"
#include "gc/witness.h"

/* As on a kernel before 6.7. */
TEST_WITH(the_page_map_is_read_where_it_cannot_be_scanned, "gc=collect") {
    deny(SYS_ioctl);
    collect_during(block_all_signals);
}

/* Nobody serves the faults, so a load from a missing page would never end. */
TEST_WITH(a_block_that_userfaultfd_fills_in_is_read_only_where_it_is_there, "gc=collect", "gc=quarantine") {
    snapshots_may_fail = true;
    for (size_t size = 256 * KIB; size <= 8 * MIB; size *= 32) {
        static char **volatile block;
        block = aligned_alloc(64 * KIB, size);
        madvise(block, size, MADV_DONTNEED);
        madvise(block, size, MADV_NOHUGEPAGE);
        struct witness witness = witness_make(48);
        block[size / 2 / sizeof *block] = REVEALED(witness.hidden);
        register_for_faults(block, size);
        collect_cleanly();
        assert_true(witness_is_alive(witness));
    }
}

#define GUARD_INSTALL 102 /* for madvise, from Linux 6.13 */

static void check_mappings_that_fault(void) {
    size_t page = (size_t)getpagesize();
    int file = memfd_create("short", 0);
    assert_int_equal(ftruncate(file, (off_t)page), 0);
    char *past_end = mmap(NULL, 8 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
    char *guarded = mmap(NULL, 9 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *volatile places[] = {past_end, guarded + 2 * page, aligned_alloc(page, 256 * KIB),
                               aligned_alloc(page, 8 * MIB)};
    struct witness witnesses[COUNT_OF(places)];
    mprotect(guarded, page, PROT_NONE); /* so that it looks like a thread's stack, with a record on top */
    madvise(guarded + 7 * page, page, GUARD_INSTALL);
    mprotect(guarded + 8 * page, page, PROT_NONE);
    for (size_t index = 0; index < COUNT_OF(places); index++) {
        if (index > 0) madvise(places[index] + page, page, GUARD_INSTALL);
        witnesses[index] = witness_make(48);
        *(char **)(void *)places[index] = REVEALED(witnesses[index].hidden);
    }
    collect_cleanly();
    for (size_t index = 0; index < COUNT_OF(places); index++)
        assert_true(witness_is_alive(witnesses[index]));
}

TEST_WITH(pages_that_would_fault_are_avoided_without_a_page_map, "gc=collect") {
    if (geteuid() == 0) assert_int_equal(setuid(65534), 0);
    prctl(PR_SET_DUMPABLE, 0);
    check_mappings_that_fault();
}

static void check_sparse_shared(int file) {
    int flags = MAP_SHARED | (file < 0 ? MAP_ANONYMOUS : 0);
    char **shared = mmap(NULL, 64 * MIB, PROT_READ | PROT_WRITE, flags, file, 0);
    struct witness witness = witness_make(48);
    shared[0] = REVEALED(witness.hidden);
    collect_cleanly();
    assert_true(witness_is_alive(witness));
    unsigned char residency = 1;
    assert_true(mincore((char *)shared + 32 * MIB, 1, &residency) == 0 && !(residency & 1));
}

/* If it cannot ask, the collector has to assume that swap is in use. */
TEST_WITH(untouched_shared_memory_stays_so_where_there_is_swap, "gc=collect") {
    deny(SYS_sysinfo);
    check_sparse_shared(-1);
}

TEST_WITH(untouched_shared_memory_stays_so_on_any_tmpfs, "gc=collect") {
    mount_private_tmpfs();
    int file = open("/mnt/sparse", O_RDWR | O_CREAT, 0600);
    assert_int_equal(ftruncate(file, 64 * MIB), 0);
    check_sparse_shared(file);
}

/* Each is a mapping of two pages, and they cover several of the windows whose pages are asked for at once. */
TEST_WITH(written_pages_are_found_among_many_small_mappings, "gc=collect") {
    enum { MAPPING_COUNT = 400 };
    static struct witness witnesses[MAPPING_COUNT];
    size_t page = (size_t)getpagesize();
    char *start = mmap(NULL, 3 * page * MAPPING_COUNT, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t index = 0; index < MAPPING_COUNT; index++) {
        char *mapping = start + 3 * page * index;
        witnesses[index] = witness_make(48);
        *(char **)(void *)(mapping + index % 2 * page) = REVEALED(witnesses[index].hidden);
        mprotect(mapping + 2 * page, page, PROT_NONE);
    }
    collect_cleanly();
    for (size_t index = 0; index < MAPPING_COUNT; index++)
        assert_true(witness_is_alive(witnesses[index]));
}
