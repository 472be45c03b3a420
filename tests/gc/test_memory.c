/* Memory that cannot be read, heaps of awkward shape and size, and memory going back. */
#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "gc/witness.h"

#define GUARD_INSTALL 102 /* for madvise, from Linux 6.13 */

static void *volatile root;
static char *volatile *place;

static void hold_in_place(uintptr_t hidden, size_t size) {
    (void)size;
    *place = REVEALED(hidden);
}

static bool is_readable(const void *address) {
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    bool was_read = write(ends[1], address, 1) == 1;
    close(ends[0]);
    close(ends[1]);
    return was_read;
}

static void check_guarded_block(size_t size, size_t guard_offset, bool by_madvise) {
    size_t page = (size_t)getpagesize();
    char *block = root = aligned_alloc(page, size);
    if (by_madvise ? madvise(block + guard_offset, page, GUARD_INSTALL)
                   : mprotect(block + guard_offset, page, PROT_NONE))
        return;
    place = (char **)(void *)(block + size) - 1;
    check_root(hold_in_place);
    assert_false(is_readable(block + guard_offset));
}

/* Each block is dropped with its guard still in place, and so must never be handed out again. */
TEST_WITH(a_block_may_have_a_guard_page, "", "gc=collect") {
    for (size_t size = 256 * KIB; size <= 8 * MIB; size *= 32) {
        check_guarded_block(size, 0, false);
        check_guarded_block(size, size / 2, false);
        check_guarded_block(size, size / 2, true);
    }
    root = NULL;
    collect_cleanly();
    pile_make(16 * MIB, 200000);
}

TEST_WITH(a_mapping_may_reach_past_the_end_of_its_file, "gc=collect") {
    const int kinds[] = {MAP_SHARED, MAP_PRIVATE};
    for (size_t index = 0; index < COUNT_OF(kinds); index++) {
        int file = fileno(tmpfile());
        assert_int_equal(ftruncate(file, MIB), 0);
        place = memset(mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, kinds[index], file, 0), 0, MIB);
        assert_int_equal(ftruncate(file, 100), 0);
        check_root(hold_in_place);
    }
}

TEST_WITH(twenty_thousand_mappings_and_a_sparse_terabyte_are_scanned, "gc=collect") {
    size_t page = (size_t)getpagesize();
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    char *many = mmap(NULL, 20000 * page, PROT_READ | PROT_WRITE, flags, -1, 0);
    for (size_t index = 0; index < 20000; index += 2) {
        many[index * page] = 1;
        assert_int_equal(mprotect(many + (index + 1) * page, page, PROT_NONE), 0);
    }
    char *sparse = mmap(NULL, 1024 * GIB, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (sparse == MAP_FAILED) skip();
    struct witness witnesses[] = {witness_make(48), witness_make(48)};
    char *places[] = {many + 19998 * page, sparse + 1000 * GIB};
    for (size_t index = 0; index < 2; index++) {
        place = (char **)(void *)places[index];
        hold_in_place(witnesses[index].hidden, 48);
    }
    size_t before = resident_bytes();
    collect_cleanly();
    assert_true(witness_is_alive(witnesses[0]) && witness_is_alive(witnesses[1]));
    assert_at_most(resident_bytes(), before + 8 * MIB);
}

struct node {
    struct node *first;
    struct node *second;
};

static struct node *new_node(struct node *first, struct node *second) {
    struct node *node = pac_gc_malloc(sizeof *node);
    *node = (struct node){first, second};
    return node;
}

/* Marking takes little memory, reaches all that was built, and once that is dropped RSS falls. */
static void check_shape(void (*build)(size_t count), size_t count) {
    pac_gc_disable();
    build(count);
    pac_gc_enable();
    size_t before = resident_bytes();
    size_t mappings = mapping_count();
    collect_cleanly();
    assert_at_least(gc_stats().live_bytes, count * 32);
    assert_at_most(gc_stats().reclaimed_bytes, MIB);
    assert_at_most(resident_bytes(), before + 4 * MIB);
    root = NULL;
    collect_cleanly();
    assert_at_most(resident_bytes(), 32 * MIB);
    assert_at_most(mapping_count(), mappings + 100);
}

static NOINLINE void build_list(size_t count) {
    while (count-- > 0)
        root = new_node(root, NULL);
}

/* The teeth pile up on the mark stack while the spine is followed. */
static NOINLINE void build_comb(size_t count) {
    for (size_t made = 0; made < count; made += 101) {
        struct node **spine = pac_gc_malloc(101 * sizeof(void *));
        for (size_t tooth = 0; tooth < 100; tooth++)
            spine[tooth] = new_node(NULL, NULL);
        spine[100] = root;
        root = spine;
    }
}

static NOINLINE void build_array(size_t count) {
    struct node **array = root = pac_gc_malloc(count * sizeof(void *));
    while (count-- > 0)
        array[count] = new_node(NULL, NULL);
}

TEST(a_list_of_ten_million_nodes) {
    check_shape(build_list, 10000000);
}

TEST(a_comb) {
    check_shape(build_comb, 6000000);
}

TEST(an_array_of_millions_of_pointers) {
    check_shape(build_array, 6000000);
}

/* Mostly untouched, so that it fits any machine. */
static NOINLINE void build_vast_heap(struct witness witness) {
    char **block = NULL;
    for (size_t total = 0; total < 12 * GIB; total += 48 * MIB) {
        char *link = block ? (char *)block : REVEALED(witness.hidden);
        block = root = pac_gc_malloc(48 * MIB);
        if (!block) skip();
        block[5 * MIB] = link;
    }
}

TEST(a_heap_past_eight_gibibytes) {
    struct witness witness = witness_make(48);
    build_vast_heap(witness);
    collect_cleanly();
    assert_true(witness_is_alive(witness));
    assert_at_least(gc_stats().live_bytes, 12 * GIB);
    root = NULL;
    collect_cleanly();
    assert_at_most(gc_stats().heap_bytes, 4 * GIB); /* among so many addresses, a stray word may hit one */
}

TEST_WITH(two_small_integers_do_not_point_into_a_large_block, "gc=collect", "gc=quarantine") {
    pac_gc_disable();
    for (size_t bytes = 0, size = 100 * MIB; bytes < 5 * GIB; bytes += size)
        assert_in_range((uint32_t)(uintptr_t)calloc(size, 1), 256 * MIB, 4 * GIB - 256 * MIB - size);
}
