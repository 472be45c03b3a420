/* A type for the tests: two fixed children, a number, and any more children after that. */
#pragma once

#include <stdatomic.h>

#include "gc/witness.h"

struct node {
    struct node *left;
    size_t number;
    struct node *right;
    struct node *more[];
};

static const struct pac_type *node_type;
static _Atomic size_t destroyed;

/* If it is set, each destructor calls it. */
static void (*on_destroy)(struct node *node);

static inline void destroy_node(void *node) {
    destroyed++;
    if (on_destroy) on_destroy(node);
}

__attribute__((constructor)) static void define_node(void) {
    const size_t children[] = {offsetof(struct node, right), offsetof(struct node, left)};
    struct pac_layout layout = {"node", sizeof(struct node), children, 2, 1, destroy_node};
    node_type = pac_block_define(&layout, sizeof layout);
}

/* It takes over a count of each child. */
static inline struct node *make_node(struct node *left, struct node *right) {
    struct node *node = pac_block_new(node_type, 0);
    assert_non_null(node);
    node->left = left;
    node->right = right;
    return node;
}

static inline struct pac_block_stats live(void) {
    struct pac_block_stats stats;
    pac_block_get_stats(node_type, &stats, sizeof stats);
    return stats;
}
