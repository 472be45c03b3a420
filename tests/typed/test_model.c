/* Random operations, on the library and on a plain model of its rules. A child is always older than its parent, so
 * there is no cycle, and the two have to agree at every step. */
#include "support/random.h"
#include "typed/nodes.h"

enum { STEP_COUNT = 3000, CHILD_MAX = 200, DEPTH_MAX = 6 };

/* By the number in its node, from 1. */
static struct model {
    struct node *node;
    size_t count;      /* 0 once it is dead */
    size_t own_counts; /* those that the test holds */
    size_t depth;
    size_t child_count;
    uint16_t children[CHILD_MAX];
    size_t times_destroyed;
} models[STEP_COUNT + 1];

static size_t model_count;
static pac_scope scopes[DEPTH_MAX];
static size_t depth;
static uint64_t random_state;

static size_t below(size_t bound) {
    return random_below(&random_state, bound);
}

static struct node **field(struct node *node, size_t index) {
    return index == 0 ? &node->left : index == 1 ? &node->right : &node->more[index - 2];
}

static size_t extra_for(size_t child_count) {
    return (child_count - 2) * sizeof(void *);
}

static size_t any_child_count(void) {
    return 2 + below(below(8) ? 5 : CHILD_MAX - 2);
}

// NOLINTNEXTLINE(misc-no-recursion): the model is plain on purpose
static void model_release(size_t number) {
    if (number == 0 || --models[number].count > 0) return;
    for (size_t index = 0; index < models[number].child_count; index++)
        model_release(models[number].children[index]);
}

/* `original` may be null. */
static struct model *model_make(struct node *node, size_t child_count, size_t in_depth, const struct model *original) {
    struct model *model = &models[node->number = ++model_count];
    *model = (struct model){
        .node = node, .count = 1, .own_counts = in_depth == 0, .depth = in_depth, .child_count = child_count};
    for (size_t index = 0; original && index < min_size(child_count, original->child_count); index++)
        models[model->children[index] = original->children[index]].count++;
    return model;
}

static void set_child(struct model *model) {
    size_t index = below(model->child_count);
    size_t child = below(model->node->number);
    if (child != 0 && models[child].count == 0) child = 0;
    struct node *old = *field(model->node, index);
    *field(model->node, index) = child ? pac_block_share(models[child].node) : NULL;
    pac_block_release(old);
    models[child].count++;
    model_release(model->children[index]);
    model->children[index] = (uint16_t)child;
}

static void release(struct model *model) {
    if (model->own_counts == 0 && !(model->depth > 0 && model->count == 1)) return;
    model->own_counts = excess_over(model->own_counts, 1);
    pac_block_release(model->node);
    model_release((size_t)(model - models));
}

static void resize(struct model *model) {
    size_t child_count = any_child_count();
    if (model->own_counts == 0 && !(model->depth > 0 && model->count == 1)) return;
    struct node *resized = pac_block_resize(model->node, extra_for(child_count));
    if (model->count > 1) {
        assert_ptr_not_equal(resized, model->node);
        model_make(resized, child_count, 0, model);
        model->own_counts--;
        model->count--;
        return;
    }
    for (; model->child_count > child_count; model->children[model->child_count] = 0)
        model_release(model->children[--model->child_count]);
    model->node = resized;
    model->child_count = child_count;
}

static void close_scope(size_t closed, struct model *result) {
    pac_scope_close(scopes[closed - 1], result ? result->node : NULL);
    depth = closed - 1;
    for (struct model *model = models + 1; model <= models + model_count; model++) {
        if (model->count == 0 || model->depth < closed) continue;
        model->depth = model == result ? depth : 0;
        if (model != result) model_release((size_t)(model - models));
        if (model == result && depth == 0) model->own_counts++;
    }
}

static void act_on(struct model *model) {
    size_t choice = below(20);
    if (choice < 7) set_child(model);
    if (choice == 7 || choice == 8) resize(model);
    if (choice == 9) model_make(pac_block_copy(model->node), model->child_count, depth, model);
    if (choice == 10) assert_non_null(pac_block_publish(model->node));
    if (choice == 11 && depth > 0) close_scope(depth - below(below(4) ? 1 : depth), model);
    if (choice == 12 && depth < DEPTH_MAX) scopes[depth++] = pac_scope_open();
    if (choice >= 16) release(model);
    if (choice < 13 || choice >= 16) return;
    pac_block_share(model->node);
    model->count++;
    model->own_counts++;
}

static void compare(void) {
    struct pac_block_stats expected = {NULL, 0, 0};
    for (const struct model *model = models + 1; model <= models + model_count; model++) {
        assert_int_equal(model->times_destroyed, model->count == 0);
        if (model->count == 0) continue;
        assert_int_equal(pac_block_count(model->node), model->count);
        for (size_t index = 0; index < model->child_count; index++)
            assert_ptr_equal(*field(model->node, index), models[model->children[index]].node);
        expected.blocks++;
        expected.bytes += sizeof(struct node) + extra_for(model->child_count);
    }
    assert_int_equal(live().blocks, expected.blocks);
    assert_int_equal(live().bytes, expected.bytes);
}

static void note_destroyed(struct node *node) {
    models[node->number].times_destroyed++;
}

static void run_seed(uint64_t seed) {
    random_state = seed;
    model_count = 0;
    for (size_t step = 0; step < STEP_COUNT; step++) {
        struct model *model = &models[model_count - below(min_size(model_count, 30) + 1)];
        size_t child_count = any_child_count();
        if (model != models && model->count > 0) {
            act_on(model);
        } else {
            model_make(pac_block_new(node_type, extra_for(child_count)), child_count, depth, NULL);
        }
        if (step % 50 == 0) compare();
    }
    if (depth > 0) close_scope(1, NULL);
    for (struct model *model = models + 1; model <= models + model_count; model++) {
        while (model->own_counts > 0)
            release(model);
    }
    compare();
    assert_int_equal(live().blocks, 0);
}

TEST_WITH(the_library_agrees_with_the_model, "", "checks=full", "gc_overhead=1", "gc_overhead=1,gc_concurrent=1") {
    on_destroy = note_destroyed;
    for (uint64_t seed = 1; seed <= 8; seed++)
        run_seed(seed);
    assert_null(pac_check_heap());
}
