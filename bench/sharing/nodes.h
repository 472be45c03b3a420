/* An expression's node under each library. `make` takes over its children, `share` gives one more reference, and `drop`
 * gives one up. */
#pragma once

#include <cstddef>

enum Kind { CONSTANT, VARIABLE, SUM, PRODUCT };

#ifdef WITH_SHARED_PTR
#include <memory>
typedef std::shared_ptr<struct Node> Reference;
#else
typedef struct Node *Reference;
#endif

struct Node {
    Kind kind;
    long value;
    Reference left;
    Reference right;
};

#if defined(WITH_SHARED_PTR)

static inline void start_library() {
}

static inline Reference make(Kind kind, long value, Reference left, Reference right) {
    return std::make_shared<Node>(Node{kind, value, std::move(left), std::move(right)});
}

static inline Reference share(const Reference &node) {
    return node;
}

static inline void drop(Reference &node) {
    node.reset();
}

#elif defined(WITH_GRCBOX)
#include <glib.h>

static inline void start_library() {
}

static inline Reference make(Kind kind, long value, Reference left, Reference right) {
    return &(*g_rc_box_new(Node) = {kind, value, left, right});
}

static inline Reference share(Reference node) {
    return g_rc_box_acquire(node);
}

static inline void drop(Reference node) {
    if (!node) return;
    g_rc_box_release_full(node, [](void *box) {
        drop(static_cast<Node *>(box)->left);
        drop(static_cast<Node *>(box)->right);
    });
}

#elif defined(WITH_TALLOC)
#include <talloc.h>

/* It holds each reference that no node does. */
static void *context;

static inline void start_library() {
    context = talloc_new(nullptr);
}

static inline Reference make(Kind kind, long value, Reference left, Reference right) {
    Node *node = &(*talloc(context, Node) = {kind, value, left, right});
    if (left) talloc_reparent(context, node, left);
    if (right) talloc_reparent(context, node, right);
    return node;
}

static inline Reference share(Reference node) {
    return talloc_reference(context, node);
}

static inline void drop(Reference node) {
    if (node) talloc_unlink(context, node);
}

#else
#include "pacmalloc.h"

static const pac_type *node_type;

static inline void start_library() {
    const size_t children[] = {offsetof(Node, left), offsetof(Node, right)};
    pac_layout layout = {"node", sizeof(Node), children, 2, 0, nullptr};
    node_type = pac_block_define(&layout, sizeof layout);
}

static inline Reference make(Kind kind, long value, Reference left, Reference right) {
    return &(*static_cast<Node *>(pac_block_new(node_type, 0)) = {kind, value, left, right});
}

static inline Reference share(Reference node) {
    return static_cast<Node *>(pac_block_share(node));
}

static inline void drop(Reference node) {
    pac_block_release(node);
}

#endif
