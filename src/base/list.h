/* An intrusive, circular, doubly linked list. A zeroed list is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list_node {
    struct list_node *next;
    struct list_node *previous;
};

struct list {
    struct list_node *first;
};

#define CONTAINER_OF(node, type, member) ((type *)(void *)((char *)(node)-offsetof(type, member)))

static inline void list_append(struct list *list, struct list_node *node) {
    if (!list->first) {
        node->next = node;
        node->previous = node;
        list->first = node;
        return;
    }
    node->next = list->first;
    node->previous = list->first->previous;
    node->previous->next = node;
    node->next->previous = node;
}

static inline void list_prepend(struct list *list, struct list_node *node) {
    list_append(list, node);
    list->first = node;
}

static inline void list_remove(struct list *list, struct list_node *node) {
    node->previous->next = node->next;
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): a circular list has no null link
    node->next->previous = node->previous;
    if (list->first == node) list->first = node->next == node ? NULL : node->next;
}

/* Moves all of `other` to the end of `list`. */
static inline void list_join(struct list *list, struct list *other) {
    struct list_node *joined = other->first;
    other->first = NULL;
    if (!list->first || !joined) {
        if (joined) list->first = joined;
        return;
    }
    struct list_node *last = joined->previous;
    joined->previous = list->first->previous;
    joined->previous->next = joined;
    last->next = list->first;
    list->first->previous = last;
}

/* Null after the last node. */
static inline struct list_node *list_next(const struct list *list, const struct list_node *node) {
    return node->next == list->first ? NULL : node->next;
}

static inline bool list_node_is_linked(const struct list_node *node) {
    return node->next->previous == node && node->previous->next == node;
}
