/* Types, sharing, copying and resizing. */
#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <sys/wait.h>

#include "typed/nodes.h"

TEST_IN_BOTH_MODES(a_block_is_zeroed_and_knows_its_type_size_and_count) {
    for (size_t round = 0; round < 2 * SAMPLE_COUNT; round++) {
        size_t extra = sample_sizes[round / 2];
        struct node *node = pac_block_new(node_type, extra);
        assert_true(is_aligned(node, 16) && is_filled_with(node, sizeof *node + extra, 0));
        assert_ptr_equal(pac_block_type(node), node_type);
        assert_int_equal(pac_block_size(node), sizeof *node + extra);
        assert_int_equal(live().bytes, sizeof *node + extra);
        assert_true(pac_block_is_unique(node));
        assert_int_equal(pac_block_count(pac_block_share(node)), 2);
        assert_false(pac_block_is_unique(node));
        node->number = 1;
        pac_block_release(node);
        assert_int_equal(destroyed, round);
        pac_block_release(node);
        assert_int_equal(destroyed, round + 1);
    }
    assert_string_equal(live().name, "node");
    assert_int_equal(live().blocks, 0);
}

TEST(a_bad_layout_is_refused) {
    const size_t twice[] = {8, 8};
    const size_t odd[] = {4};
    const size_t outside[] = {16};
    const struct pac_layout layouts[] = {{NULL, 16, NULL, 0, 0, NULL},   {"", 16, twice, 2, 0, NULL},
                                         {"", 16, odd, 1, 0, NULL},      {"", 20, outside, 1, 0, NULL},
                                         {"", 16, NULL, 1, 0, NULL},     {"", 12, NULL, 0, 1, NULL},
                                         {"", 5 * GIB, NULL, 0, 0, NULL}};
    for (size_t index = 0; index < COUNT_OF(layouts); index++) {
        errno = 0;
        assert_null(pac_block_define(&layouts[index], sizeof *layouts));
        assert_int_equal(errno, EINVAL);
    }
    const struct pac_type *older = pac_block_define(&layouts[1], offsetof(struct pac_layout, child_offsets));
    assert_int_equal(pac_block_size(pac_block_new(older, 0)), 16);
    assert_null(pac_block_new(older, SIZE_MAX - 8));
    assert_int_equal(errno, ENOMEM);
}

TEST(a_layout_from_a_later_release_is_taken_only_if_it_asks_for_nothing_new) {
    struct {
        struct pac_layout known;
        size_t added;
    } layout = {{.name = "later", .size = 16}, 0};
    assert_non_null(pac_block_define(&layout.known, sizeof layout));
    layout.added = 1;
    assert_null(pac_block_define(&layout.known, sizeof layout));
    assert_int_equal(errno, EINVAL);
}

static void *release_on_this_stack(void *node) {
    pac_block_release(node);
    return NULL;
}

TEST(a_chain_of_ten_million_is_released_on_a_small_stack) {
    struct node *chain = NULL;
    for (size_t index = 0; index < 10000000; index++)
        chain = index % 2 ? make_node(chain, NULL) : make_node(NULL, chain);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, (size_t)PTHREAD_STACK_MIN);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, &attributes, release_on_this_stack, chain), 0);
    pthread_join(thread, NULL);
    assert_int_equal(destroyed, 10000000);
    assert_int_equal(live().blocks, 0);
}

TEST(a_unique_block_is_resized_in_place_and_grows_in_linear_time) {
    struct node *leaf = make_node(NULL, NULL);
    struct node *node = make_node(NULL, NULL);
    size_t moves = 0;
    for (size_t count = 1; count <= 1000000; count++) {
        struct node *resized = pac_block_resize(node, count * sizeof(void *));
        moves += resized != node;
        node = resized;
        assert_null(node->more[count - 1]);
        node->more[count - 1] = pac_block_share(leaf);
    }
    assert_at_most(moves, 120);
    assert_ptr_equal(pac_block_resize(node, 900000 * sizeof(void *)), node);
    assert_int_equal(pac_block_count(leaf), 900001);
    assert_int_equal(destroyed, 0);
}

TEST(a_count_that_saturates_protects_its_block) {
    struct node *node = make_node(NULL, NULL);
    for (size_t count = 1; count < (size_t)1 << 30; count++)
        pac_block_share(node);
    assert_int_equal(pac_block_count(node), SIZE_MAX);
    pac_block_release(pac_block_share(node));
    pac_block_release(node);
    assert_int_equal(pac_block_count(node), SIZE_MAX);
}

TEST_WITH(running_out_of_memory_loses_nothing, "limit=16m") {
    struct node *leaf = make_node(NULL, NULL);
    pac_scope scope = pac_scope_open();
    struct node *chain = NULL;
    size_t count = 0;
    for (struct node *node; (node = pac_block_new(node_type, 0)); count++) {
        node->left = pac_block_share(chain);
        node->right = pac_block_share(leaf);
        chain = node;
    }
    assert_int_equal(errno, ENOMEM);
    void *pile = NULL;
    pile_exhaust(&pile, 4000);
    assert_null(pac_block_resize(chain, MIB));
    assert_null(pac_block_resize(leaf, MIB));
    assert_null(pac_scope_scratch(MIB));
    assert_null(pac_block_publish(chain));
    assert_int_equal(pac_block_count(leaf), count + 1);
    assert_int_equal(live().blocks, count + 1);
    pac_scope_close(scope, NULL);
    assert_int_equal(destroyed, count);
    assert_true(pac_block_is_unique(leaf));
}

static void release_twice(void *extra) {
    struct node *node = pac_block_new(node_type, *(size_t *)extra);
    pac_block_release(node);
    pac_block_release(node);
}

static void share_after_close(void *extra) {
    pac_scope scope = pac_scope_open();
    struct node *node = pac_block_new(node_type, *(size_t *)extra);
    pac_scope_close(scope, NULL);
    pac_block_share(node);
}

static void release_twice_in_scope(void *extra) {
    pac_scope_open();
    release_twice(extra);
}

static void close_inner_after_outer(void *unused) {
    (void)unused;
    pac_scope outer = pac_scope_open();
    pac_scope inner = pac_scope_open();
    pac_scope_close(outer, NULL);
    pac_scope_open();
    pac_scope_open();
    pac_scope_close(inner, NULL);
}

/* One from the middle of many, whose memory the heap then unmaps. */
static struct node *long_gone(const size_t *extra) {
    pac_scope scope = pac_scope_open();
    struct node *middle = NULL;
    for (size_t bytes = 0; bytes < 16 * MIB; bytes += *extra + 64) {
        struct node *node = pac_block_new(node_type, *extra);
        if (bytes <= 8 * MIB) middle = node;
    }
    pac_scope_close(scope, NULL);
    pac_trim();
    return middle;
}

static void release_long_gone(void *extra) {
    pac_block_release(long_gone(extra));
}

static void release_parent_of_long_gone(void *extra) {
    struct node *parent = make_node(NULL, NULL);
    parent->left = long_gone(extra);
    pac_block_release(parent);
}

static void measure_long_gone(void *extra) {
    pac_block_size(long_gone(extra));
}

static void copy_null(void *unused) {
    (void)unused;
    pac_block_copy(NULL);
}

static pac_scope scope_to_close;

static void close_scope(struct node *node) {
    (void)node;
    on_destroy = NULL;
    pac_scope_close(scope_to_close, NULL);
}

static void close_again_in_destructor(void *extra) {
    on_destroy = close_scope;
    scope_to_close = pac_scope_open();
    pac_block_new(node_type, *(size_t *)extra);
    pac_scope_close(scope_to_close, NULL);
}

static void close_outer_in_destructor(void *extra) {
    on_destroy = close_scope;
    pac_scope_open();
    scope_to_close = pac_scope_open();
    pac_scope inner = pac_scope_open();
    pac_block_new(node_type, *(size_t *)extra);
    pac_scope_close(inner, NULL);
}

static void scratch_with_no_scope(void *size) {
    pac_scope_scratch(*(size_t *)size);
}

TEST_IN_BOTH_MODES(misuse_is_named) {
    const struct {
        void (*action)(void *extra);
        const char *message;
    } faults[] = {{release_twice, "one release too many"},       {release_twice_in_scope, "one release too many"},
                  {share_after_close, "use of dead block"},      {close_inner_after_outer, "closed already"},
                  {release_long_gone, "one release too many"},   {release_parent_of_long_gone, "one release too many"},
                  {measure_long_gone, "use of dead block"},      {copy_null, "use of dead block"},
                  {close_again_in_destructor, "closed already"}, {close_outer_in_destructor, "closed already"},
                  {scratch_with_no_scope, "no open scope"}};
    for (size_t index = 0; index < COUNT_OF(faults); index++) {
        for (size_t extra = 8; extra < 8 * MIB; extra *= 30) {
            char errors[256];
            int status = run_in_child(faults[index].action, &extra, errors, sizeof errors);
            assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
            assert_non_null(strstr(errors, faults[index].message));
        }
    }
}
