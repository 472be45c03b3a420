/* churn tree|graph THREADS: short-lived binary trees beside lasting data. Built once for each collector.
 * churn stalls|rewrite MIB: likewise beside a graph of that size, while the program times its own progress. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "collectors/costs.h"
#include "collectors/stalls.h"
#include "support/random.h"

#ifdef WITH_BDWGC
#define GC_THREADS
#include <gc.h>
#define ALLOCATE GC_MALLOC

static void start_collector(void) {
    GC_INIT();
    GC_start_mark_threads();
}
#else
#include "pacmalloc.h"
#define ALLOCATE pac_gc_malloc

static void start_collector(void) {
}
#endif

/* Both collectors give it 32 bytes. */
struct node {
    struct node *left;
    struct node *right;
    size_t value;
};

enum { LASTING_DEPTH = 19, GRAPH_MIB = 512, TREE_COUNT = 2048, THREAD_MAX = 8 };

static size_t thread_count = 1;
static size_t tree_count = TREE_COUNT;
static size_t graph_nodes;
static bool times_stalls;

/* While it is not null, each tree is followed by a walk that redirects links of the graph. */
static struct node *rewritten;

static void note_progress(void) {
    static unsigned steps;
    if (times_stalls && ++steps % 256 == 0) stalls_note_progress();
}

static struct node *new_node(struct node *left, struct node *right, size_t value) {
    struct node *node = ALLOCATE(sizeof *node);
    if (!node) abort();
    note_progress();
    *node = (struct node){left, right, value};
    return node;
}

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static struct node *make_tree(unsigned depth) {
    return depth == 0 ? new_node(NULL, NULL, 1) : new_node(make_tree(depth - 1), make_tree(depth - 1), 1);
}

static size_t sum_tree(const struct node *tree) {
    note_progress();
    return tree->value + (tree->left ? sum_tree(tree->left) + sum_tree(tree->right) : 0);
}
// NOLINTEND(misc-no-recursion)

/* The left links make one cycle through all the nodes, in scattered order. The right ones are random. The count of
 * nodes is a power of two, or five times one, and the step has a full period for both. */
static NOINLINE struct node *make_graph(void) {
    struct node **nodes = ALLOCATE(graph_nodes * sizeof(void *));
    if (!nodes) abort();
    for (size_t index = 0; index < graph_nodes; index++)
        nodes[index] = new_node(NULL, NULL, index);
    uint64_t random = 1;
    for (size_t index = 0; index < graph_nodes; index++) {
        nodes[index]->left = nodes[(index * 1664521 + 1013904223) % graph_nodes];
        nodes[index]->right = nodes[random_below(&random, graph_nodes)];
        note_progress();
    }
    struct node *first = nodes[0];
    for (size_t index = 0; index < graph_nodes; index++) {
        nodes[index] = NULL;
        note_progress();
    }
    return first;
}

static void rewrite_some(void) {
    for (size_t step = 0; step < 4096; step++) {
        struct node *next = rewritten->left;
        rewritten->right = next->right;
        rewritten = next;
        note_progress();
    }
}

static size_t sum_some_of_graph(const struct node *node) {
    size_t sum = 0;
    for (size_t step = 0; step < 100000; step++, node = step % 2 ? node->left : node->right)
        sum += node->value;
    return sum;
}

/* Trees of 4 KiB to 4 MiB: 1.5 GiB in all, or three times a larger graph. */
static void *churn(void *sum) {
    for (size_t count = 0; count < tree_count / thread_count; count++) {
        *(size_t *)sum += sum_tree(make_tree(6 + count % 11));
        if (rewritten) rewrite_some();
    }
    return NULL;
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
    bool is_graph = strcmp(argv[1], "tree") != 0;
    struct node *lasting = is_graph ? make_graph() : make_tree(LASTING_DEPTH);
    if (rewrites) rewritten = lasting;

    pthread_t threads[THREAD_MAX] = {0};
    size_t sums[THREAD_MAX] = {0};
    for (size_t index = 1; index < thread_count; index++)
        pthread_create(&threads[index], NULL, churn, &sums[index]);
    churn(&sums[0]);
    for (size_t index = 1; index < thread_count; index++) {
        pthread_join(threads[index], NULL);
        sums[0] += sums[index];
    }
    if (times_stalls) {
        stalls_print();
        costs_print();
    }
    printf("%zu %zu\n", sums[0], is_graph ? sum_some_of_graph(lasting) : sum_tree(lasting));
    return 0;
}
