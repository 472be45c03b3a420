/* Finalizers and weak references. */
#include <errno.h>

#include "gc/witness.h"

struct node {
    struct node *next;
    char name;
};

static char order[16];
static void *volatile root;

/* Notes its own name and its neighbour's, which must still be readable. */
static void note(void *block, void *data) {
    const struct node *node = block;
    assert_ptr_equal(data, order);
    size_t length = strlen(order);
    order[length] = node->name;
    order[length + 1] = node->next->name;
}

static struct node *new_node(char name, struct node *next, size_t size) {
    struct node *node = pac_gc_malloc(size);
    *node = (struct node){next ? next : node, name};
    assert_int_equal(pac_gc_set_finalizer(node, note, order), 0);
    return node;
}

static void assert_finalized(void (*build)(void), const char *expected) {
    memset(order, 0, sizeof order);
    build();
    collect_cleanly();
    assert_string_equal(order, expected);
    collect_cleanly();
    assert_string_equal(order, expected);
}

static NOINLINE void build_self_reference(void) {
    new_node('a', NULL, 16);
}

static NOINLINE void build_cycle(void) {
    struct node *first = new_node('a', NULL, 5000);
    first->next = new_node('b', first, 5 * MIB);
}

static NOINLINE void build_chain(void) {
    struct node *plain = pac_gc_malloc(sizeof *plain);
    plain->name = 'z';
    new_node('c', new_node('b', new_node('a', plain, 16), 16), 16);
}

TEST_WITH(each_finalizer_runs_once_and_the_newest_first, "", "checks=full", "gc=collect") {
    assert_finalized(build_self_reference, "aa");
    assert_finalized(build_cycle, "baab");
    assert_finalized(build_chain, "cbbaaz");
}

static NOINLINE void build_and_cancel(void) {
    free(new_node('a', NULL, 16));
    pac_gc_set_finalizer(new_node('b', NULL, 16), NULL, NULL);
    struct node *moved = realloc(new_node('c', NULL, 16), 5000);
    moved->next = moved;
    root = new_node('d', NULL, 16);
}

TEST(free_cancels_a_finalizer_and_realloc_moves_it) {
    assert_finalized(build_and_cancel, "cc");
}

static void free_next(void *block, void *data) {
    note(block, data);
    free(((struct node *)block)->next);
}

static NOINLINE void build_owner(void) {
    pac_gc_set_finalizer(new_node('b', new_node('a', NULL, 16), 16), free_next, order);
}

TEST(a_finalizer_may_free_a_block_whose_own_is_due) {
    assert_finalized(build_owner, "ba");
}

static void allocate_collect_and_revive(void *block, void *data) {
    for (int count = 0; count < 100000; count++)
        memset(pac_gc_malloc(16 + count % 200), 1, 16);
    pac_gc_collect();
    assert_int_equal(((struct node *)data)->name, 'd');
    note(block, order);
    root = block;
}

static NOINLINE void build_reviver(void) {
    struct node *data = pac_gc_malloc(sizeof *data);
    data->name = 'd';
    pac_gc_set_finalizer(new_node('b', new_node('a', NULL, 16), 16), allocate_collect_and_revive, data);
}

static NOINLINE void rearm_and_drop(void) {
    pac_gc_set_finalizer(root, note, order);
    root = NULL;
}

TEST_IN_BOTH_MODES(a_finalizer_may_allocate_collect_and_revive_its_block) {
    assert_finalized(build_reviver, "baaa");
    assert_finalized(rearm_and_drop, "ba");
}

static size_t finalized;

static void count(void *block, void *data) {
    (void)block, (void)data;
    finalized++;
}

TEST(finalizers_run_without_being_asked_and_memory_levels_off) {
    for (size_t made = 0; made < 1000000; made++)
        pac_gc_set_finalizer(pac_gc_malloc(100), count, NULL);
    assert_at_least(finalized, 500000);
    assert_at_most(resident_bytes(), 64 * MIB);
}

TEST(a_weak_reference_follows_its_block) {
    void *block = pac_gc_malloc(16);
    struct pac_gc_weak *weak = pac_gc_weak_new(block);
    collect_cleanly();
    assert_ptr_equal(pac_gc_weak_get(weak), block);
    block = realloc(block, 100000);
    assert_ptr_equal(pac_gc_weak_get(weak), block);
    errno = 0;
    assert_true(!pac_gc_weak_new((char *)block + 16) && errno == EINVAL);
    assert_true(!pac_gc_weak_new(NULL) && !pac_gc_weak_new(order));
    free(block);
    assert_null(pac_gc_weak_get(weak));
}

static struct pac_gc_weak *watching;

static void expect_cleared(void *block, void *data) {
    assert_null(pac_gc_weak_get(watching));
    note(block, data);
}

static NOINLINE void build_watched(void) {
    struct node *node = new_node('a', NULL, 16);
    pac_gc_set_finalizer(node, expect_cleared, order);
    watching = pac_gc_weak_new(node);
}

TEST(a_weak_reference_is_cleared_before_the_finalizer_runs) {
    assert_finalized(build_watched, "aa");
}

/* Each target outlives its reference. With checks=full, a write to a reclaimed reference would end the program. With
 * concurrent cycles the peak comes whenever one is slowest, so the bound is half of what keeping them all would take.
 */
TEST_WITH(dropped_weak_references_cost_nothing_for_long, "gc_concurrent=0", "gc_concurrent=0,checks=full",
          "gc_concurrent=1", "gc_concurrent=1,checks=full") {
    static void *targets[100000];
    size_t halfway = 0;
    for (size_t made = 0; made < 1200000; made++) {
        void **target = &targets[made % COUNT_OF(targets)];
        *target = pac_gc_malloc(16);
        assert_non_null(pac_gc_weak_new(*target));
        if (made == 600000) halfway = resident_bytes();
    }
    assert_at_most(resident_bytes(), has_option("gc_concurrent=1") ? 64 * MIB : halfway + halfway / 4);
    assert_at_least(gc_stats().reclaimed_bytes, 32 * MIB);
}
