/* The collector reclaims what counts cannot. */
#include <pthread.h>

#include "gc/errands.h"
#include "typed/nodes.h"

#define TEST_EACH_WAY(name) TEST_WITH(name, "", "checks=full", "gc_concurrent=1", "gc=collect")

static struct node *volatile kept;

/* Each member also holds a share of `kept`. */
static NOINLINE void lose_ring(size_t length, size_t extra) {
    struct node *first = pac_block_new(node_type, extra);
    struct node *last = first;
    for (size_t count = 1; count < length; count++)
        last = make_node(last, pac_block_share(kept));
    first->left = last;
    first->right = pac_block_share(kept);
}

static void check_neighbour(struct node *node) {
    assert_int_equal(node->number++, 0);
    assert_true(!node->left || (node->left->right == kept && pac_block_type(node->left) == node_type));
}

TEST_EACH_WAY(destructors_run_once_and_survivors_keep_their_counts) {
    on_destroy = check_neighbour;
    kept = make_node(NULL, NULL);
    for (size_t round = 0; round < 2 * SAMPLE_COUNT; round++) {
        if (round == SAMPLE_COUNT) on_other_thread((void (*)(uintptr_t))wipe_stack, 0);
        destroyed = 0;
        lose_ring(1, 0);
        lose_ring(100, sample_sizes[round % SAMPLE_COUNT]);
        collect_cleanly();
        collect_cleanly();
        assert_int_equal(destroyed, 101);
        assert_int_equal(live().blocks, 1);
        assert_true(pac_block_is_unique(kept));
    }
    pac_block_release(kept);
    assert_int_equal(live().blocks, 0);
}

static void borrow_neighbour(struct node *node) {
    struct node *borrower = pac_block_publish(make_node(NULL, NULL));
    on_destroy = NULL;
    borrower->left = pac_block_share(node->left);
    pac_block_release(pac_block_publish(borrower));
    pac_block_release(pac_block_copy(node->left));
    pac_block_release(pac_block_share(node));
    on_destroy = borrow_neighbour;
}

TEST_EACH_WAY(a_destructor_may_borrow_the_blocks_of_its_cycle) {
    on_destroy = borrow_neighbour;
    lose_ring(5, 0);
    lose_ring(2, 5000);
    collect_cleanly();
    collect_cleanly();
    assert_int_equal(destroyed, 3 * 7);
    assert_int_equal(live().blocks, 0);
}

static void keep_neighbour(struct node *node) {
    kept = pac_block_share(node->left);
}

static void revive(void *unused) {
    (void)unused;
    on_destroy = keep_neighbour;
    lose_ring(2, 0);
    collect_cleanly();
}

TEST(a_share_that_would_outlive_its_cycle_is_named) {
    char errors[256];
    assert_int_not_equal(run_in_child(revive, NULL, errors, sizeof errors), 0);
    assert_non_null(strstr(errors, "use of dead block"));
}

TEST_EACH_WAY(memory_levels_off_with_no_call_to_collect) {
    for (size_t count = 0; count < 500000; count++)
        lose_ring(10, 0);
    assert_at_least(destroyed, 4000000);
    assert_at_most(gc_stats().heap_bytes, 32 * MIB);
}

TEST_WITH(cycles_are_reclaimed_before_any_failure, "limit=16m,gc_overhead=10000") {
    for (size_t count = 0; count < 200000; count++)
        lose_ring(10, 0);
    assert_at_least(destroyed, 1000000);
}

static NOINLINE void lose_protected(void) {
    struct node *node = make_node(make_node(NULL, NULL), NULL);
    pac_block_protect(node);
    pac_block_release(node);
    pac_block_release(node);
}

TEST_EACH_WAY(a_protected_block_and_its_children_are_never_freed) {
    lose_protected();
    collect_cleanly();
    assert_int_equal(destroyed, 0);
    assert_int_equal(live().blocks, 2);
}

static _Atomic bool is_done;

/* The first thread's cycles point to a block that it never publishes, and the second may be the one to reclaim them. */
static void lose_or_collect(size_t number) {
    while (number == 1 && !is_done)
        pac_gc_collect();
    for (size_t count = 0; number == 0 && (count < 20000 || gc_stats().collections < 50); count++) {
        lose_ring(3, 0);
        for (int step = 0; step < 20; step++)
            pac_block_release(pac_block_share(kept));
    }
    is_done = true;
}

TEST_WITH(another_thread_may_reclaim_the_parents_of_an_unpublished_block, "", "gc_concurrent=1") {
    kept = make_node(NULL, NULL);
    run_threads(2, lose_or_collect);
    collect_cleanly();
    assert_int_equal(pac_block_count(kept), live().blocks);
    assert_at_most(live().blocks, 10);
}
