/* churn tree|graph THREADS: short-lived binary trees beside lasting data. Built once for each collector. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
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

enum { LASTING_DEPTH = 19, GRAPH_NODES = 1 << 24, TREE_COUNT = 2048, THREAD_MAX = 8 };

static size_t thread_count;

static struct node *new_node(struct node *left, struct node *right, size_t value) {
    struct node *node = ALLOCATE(sizeof *node);
    if (!node) abort();
    *node = (struct node){left, right, value};
    return node;
}

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static struct node *make_tree(unsigned depth) {
    return depth == 0 ? new_node(NULL, NULL, 1) : new_node(make_tree(depth - 1), make_tree(depth - 1), 1);
}

static size_t sum_tree(const struct node *tree) {
    return tree->value + (tree->left ? sum_tree(tree->left) + sum_tree(tree->right) : 0);
}
// NOLINTEND(misc-no-recursion)

/* The left links make one cycle through all the nodes, in scattered order. The right ones are random. */
static struct node *make_graph(void) {
    struct node **nodes = ALLOCATE(GRAPH_NODES * sizeof(void *));
    if (!nodes) abort();
    for (size_t index = 0; index < GRAPH_NODES; index++)
        nodes[index] = new_node(NULL, NULL, index);
    uint64_t random = 1;
    for (size_t index = 0; index < GRAPH_NODES; index++) {
        nodes[index]->left = nodes[(index * 1664525 + 1013904223) % GRAPH_NODES];
        nodes[index]->right = nodes[random_below(&random, GRAPH_NODES)];
    }
    struct node *first = nodes[0];
    memset(nodes, 0, GRAPH_NODES * sizeof(void *));
    return first;
}

static size_t sum_some_of_graph(const struct node *node) {
    size_t sum = 0;
    for (size_t step = 0; step < 100000; step++, node = step % 2 ? node->left : node->right)
        sum += node->value;
    return sum;
}

/* Trees of 4 KiB to 4 MiB: 1.5 GiB in all. */
static void *churn(void *sum) {
    for (size_t count = 0; count < TREE_COUNT / thread_count; count++)
        *(size_t *)sum += sum_tree(make_tree(6 + count % 11));
    return NULL;
}

int main(int argc, char **argv) {
    thread_count = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (thread_count < 1 || thread_count > THREAD_MAX) return 2;
    start_collector();
    bool is_graph = strcmp(argv[1], "graph") == 0;
    struct node *lasting = is_graph ? make_graph() : make_tree(LASTING_DEPTH);

    pthread_t threads[THREAD_MAX] = {0};
    size_t sums[THREAD_MAX] = {0};
    for (size_t index = 1; index < thread_count; index++)
        pthread_create(&threads[index], NULL, churn, &sums[index]);
    churn(&sums[0]);
    for (size_t index = 1; index < thread_count; index++) {
        pthread_join(threads[index], NULL);
        sums[0] += sums[index];
    }
    printf("%zu %zu\n", sums[0], is_graph ? sum_some_of_graph(lasting) : sum_tree(lasting));
    return 0;
}
