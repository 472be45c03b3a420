/* churn tree|graph THREADS: short-lived binary trees beside lasting data. Built once for each collector.
 * churn stalls|rewrite MIB: likewise beside a graph of that size, while the program times its own progress. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "collectors/collector.h"
#include "collectors/costs.h"
#include "collectors/stalls.h"
#include "support/random.h"

enum { LASTING_DEPTH = 19, GRAPH_MIB = 512, TREE_COUNT = 2048 };

static size_t thread_count = 1;
static size_t tree_count = TREE_COUNT;
static size_t graph_nodes;
static bool times_stalls;

/* If it is not null, each tree is followed by a walk that redirects links of the graph. The walk's place is one of
 * main's locals, since the managed heap takes no global for a root. */
static struct node **rewritten;

static void note_progress(void) {
    static unsigned steps;
    if (times_stalls && ++steps % 256 == 0) stalls_note_progress();
}

static struct node *make_node(struct node *left, struct node *right, size_t value) {
    struct node *node = new_node(left, right, value);
    note_progress();
    return node;
}

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static struct node *make_tree(unsigned depth) {
    return depth == 0 ? make_node(NULL, NULL, 1) : make_node(make_tree(depth - 1), make_tree(depth - 1), 1);
}

static size_t sum_tree(const struct node *tree) {
    note_progress();
    return tree->value + (tree->left ? sum_tree(tree->left) + sum_tree(tree->right) : 0);
}
// NOLINTEND(misc-no-recursion)

/* The left links make one cycle through all the nodes, in scattered order. The right ones are random. The count of
 * nodes is a power of two, or five times one, and the step has a full period for both. */
static NOINLINE struct node *make_graph(void) {
    struct node **nodes = new_array(graph_nodes);
    for (size_t index = 0; index < graph_nodes; index++)
        STORE(nodes, nodes[index], make_node(NULL, NULL, index));
    uint64_t random = 1;
    for (size_t index = 0; index < graph_nodes; index++) {
        STORE(nodes[index], nodes[index]->left, nodes[(index * 1664521 + 1013904223) % graph_nodes]);
        STORE(nodes[index], nodes[index]->right, nodes[random_below(&random, graph_nodes)]);
        poll_collector();
        note_progress();
    }
    struct node *first = nodes[0];
    for (size_t index = 0; index < graph_nodes; index++) {
        STORE(nodes, nodes[index], NULL);
        poll_collector();
        note_progress();
    }
    return first;
}

static struct node *rewrite_some(struct node *node) {
    for (size_t step = 0; step < 4096; step++) {
        struct node *next = node->left;
        STORE(node, node->right, next->right);
        node = next;
        note_progress();
    }
    return node;
}

static size_t sum_some_of_graph(const struct node *node) {
    size_t sum = 0;
    for (size_t step = 0; step < 100000; step++, node = step % 2 ? node->left : node->right)
        sum += node->value; // NOLINT(clang-analyzer-core.NullDereference): make_graph has set every link
    return sum;
}

/* Trees of 4 KiB to 4 MiB: 1.5 GiB in all, or three times a larger graph. */
static size_t churn(size_t number) {
    (void)number;
    size_t sum = 0;
    for (size_t count = 0; count < tree_count / thread_count; count++) {
        sum += sum_tree(make_tree(6 + count % 11));
        if (rewritten) *rewritten = rewrite_some(*rewritten);
    }
    return sum;
}

int main(int argc, char **argv) {
    size_t number = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    bool rewrites = number > 0 && strcmp(argv[1], "rewrite") == 0;
    times_stalls = rewrites || (number > 0 && strcmp(argv[1], "stalls") == 0);
    if (number == 0 || (!times_stalls && number > THREAD_MAX)) return 2;
    thread_count = times_stalls ? 1 : number;
    graph_nodes = (times_stalls ? number : GRAPH_MIB) * MIB / 32;
    if (times_stalls) tree_count = TREE_COUNT * number / GRAPH_MIB;
    if (times_stalls) costs_start();
    start_collector();
    define_nodes();
    bool is_graph = strcmp(argv[1], "tree") != 0;
    struct node *lasting = is_graph ? make_graph() : make_tree(LASTING_DEPTH);
    struct node *place = lasting;
    rewritten = rewrites ? &place : NULL;
    size_t sum = work_on_threads(thread_count, churn);
    rewritten = NULL;
    if (times_stalls) {
        stalls_print();
        costs_print();
    }
    printf("%zu %zu\n", sum, is_graph ? sum_some_of_graph(lasting) : sum_tree(lasting));
    return 0;
}
