/* gcbench THREADS: the benchmark of Ellis, Kovac and Boehm, with its usual sizes. Each thread does all of it.
 *
 * A large tree that is dropped at once stretches the heap. Then, beside a lasting tree and an array of doubles, trees
 * of several depths are built from the top down, which stores young nodes in older ones, and from the bottom up. */
#include <stdio.h>

#include "base/compiler.h"
#include "collectors/collector.h"

enum { STRETCH_DEPTH = 18, LASTING_DEPTH = 16, LEAST_DEPTH = 4, MOST_DEPTH = 16, ARRAY_LENGTH = 500000 };

static const struct pac_type *doubles_type;

static size_t nodes_in_tree(unsigned depth) {
    return ((size_t)2 << depth) - 1;
}

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static void grow_down(struct node *node, unsigned depth) {
    if (depth == 0) return;
    STORE(node, node->left, new_node(NULL, NULL, 0));
    STORE(node, node->right, new_node(NULL, NULL, 0));
    grow_down(node->left, depth - 1);
    grow_down(node->right, depth - 1);
}

static struct node *build_up(unsigned depth) {
    return depth == 0 ? new_node(NULL, NULL, 0) : new_node(build_up(depth - 1), build_up(depth - 1), 0);
}

static size_t count_nodes(const struct node *tree) {
    return tree ? 1 + count_nodes(tree->left) + count_nodes(tree->right) : 0;
}
// NOLINTEND(misc-no-recursion)

static struct node *build_down(unsigned depth) {
    struct node *root = new_node(NULL, NULL, 0);
    grow_down(root, depth);
    return root;
}

/* Out of line, so that the caller's frame keeps no tree alive. */
static NOINLINE void build_and_drop(struct node *(*build)(unsigned depth), unsigned depth, size_t count) {
    while (count-- > 0) {
        if (!build(depth)->left) abort();
    }
}

static size_t run(size_t number) {
    (void)number;
    build_and_drop(build_up, STRETCH_DEPTH, 1);
    struct node *lasting = build_down(LASTING_DEPTH);
    double *array = allocate(doubles_type, 0, ARRAY_LENGTH * sizeof *array, false);
    for (size_t index = 0; index < ARRAY_LENGTH / 2; index++)
        array[index] = 1.0 / (double)(index + 1);
    for (unsigned depth = LEAST_DEPTH; depth <= MOST_DEPTH; depth += 2) {
        size_t count = 2 * nodes_in_tree(STRETCH_DEPTH) / nodes_in_tree(depth);
        build_and_drop(build_down, depth, count);
        build_and_drop(build_up, depth, count);
    }
    if (array[999] != 1.0 / 1000) abort();
    return count_nodes(lasting);
}

int main(int argc, char **argv) {
    size_t thread_count = argc == 2 ? strtoul(argv[1], NULL, 10) : 0;
    if (thread_count == 0 || thread_count > THREAD_MAX) return 2;
    start_collector();
    define_nodes();
    doubles_type = define_type((struct pac_layout){.name = "doubles"});
    printf("%zu\n", work_on_threads(thread_count, run));
    return 0;
}
