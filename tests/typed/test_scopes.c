/* What the reference model does not cover of scopes. */
#include <errno.h>

#include "typed/nodes.h"

static jmp_buf escape;

static void fail_deep_inside(void) {
    for (int depth = 0; depth < 100; depth++) {
        pac_scope_open();
        make_node(NULL, NULL);
        pac_scope_scratch(1000);
    }
    longjmp(escape, 1);
}

TEST_IN_BOTH_MODES(closing_an_outer_scope_closes_the_inner_ones) {
    pac_scope outer = pac_scope_open();
    if (setjmp(escape) == 0) fail_deep_inside();
    pac_scope_close(outer, NULL);
    assert_int_equal(destroyed, 100);
    make_node(NULL, NULL);
    assert_int_equal(live().blocks, 1);
}

TEST(scopes_nest_only_so_deep) {
    pac_scope outer = pac_scope_open();
    size_t depth = 1;
    while (pac_scope_open())
        depth++;
    assert_true(depth == 65535 && errno == ENOSPC);
    pac_scope_close(outer, NULL);
    assert_true(pac_scope_open());
}

static struct node *survivor;

static void exit_with_scopes_open(size_t number) {
    (void)number;
    pac_scope_open();
    make_node(NULL, NULL);
    pac_scope_open();
    survivor = pac_block_share(make_node(NULL, NULL));
}

TEST_IN_BOTH_MODES(thread_exit_closes_its_scopes) {
    run_threads(1, exit_with_scopes_open);
    assert_int_equal(destroyed, 1);
    assert_true(pac_block_is_unique(survivor));
}

TEST_IN_BOTH_MODES(scratch_is_aligned_apart_and_goes_with_its_scope) {
    pac_scope outer = pac_scope_open();
    char *lasting = memset(pac_scope_scratch(100), 9, 100);
    for (int round = 0; round < 200; round++) {
        pac_scope inner = pac_scope_open();
        char *pieces[SAMPLE_COUNT];
        for (size_t index = 0; index < SAMPLE_COUNT; index++)
            pieces[index] =
                memset(pac_scope_scratch(sample_sizes[index]), (int)index, min_size(sample_sizes[index], MIB));
        for (size_t index = 0; index < SAMPLE_COUNT; index++)
            assert_true(is_aligned(pieces[index], 16) &&
                        is_filled_with(pieces[index], min_size(sample_sizes[index], MIB), (int)index));
        pac_scope_close(inner, NULL);
    }
    assert_true(is_filled_with(lasting, 100, 9));
    assert_null(pac_scope_scratch(SIZE_MAX));
    pac_scope_close(outer, NULL);
    assert_at_most(resident_bytes(), 64 * MIB);
}

TEST(blocks_released_early_do_not_pile_up) {
    pac_gc_disable();
    pac_scope_open();
    for (size_t count = 0; count < 3000000; count++)
        pac_block_release(pac_block_new(node_type, count % 1000 ? 0 : 80000));
    assert_at_most(resident_bytes(), 8 * MIB);
}

static void make_more(struct node *node) {
    if (node->number == 0) return;
    pac_scope scope = pac_scope_open();
    struct node *result = make_node(NULL, NULL);
    result->number = node->number - 1;
    pac_scope_close(scope, result);
}

TEST_IN_BOTH_MODES(a_destructor_may_make_blocks_and_scopes) {
    on_destroy = make_more;
    pac_scope scope = pac_scope_open();
    make_node(NULL, NULL)->number = 1000;
    pac_scope_close(scope, NULL);
    assert_int_equal(destroyed, 1001);
    assert_int_equal(live().blocks, 0);
}
