/* A freed block on a singly linked free list. */
#pragma once

#include <stddef.h>

#include "heap/common/secret.h"

/* - `link` is the next block's address, or null, encoded with this block's key
 * - `cookie` is that key. It is cleared when the block is handed out, so a block that has it is already free */
struct __attribute__((may_alias)) free_block {
    uintptr_t link;
    uintptr_t cookie;
};

/* A detached list of exactly `count` free blocks. */
struct batch {
    struct free_block *first;
    size_t count;
};

ALWAYS_INLINE bool has_cookie(const void *block) {
    return ((const struct free_block *)block)->cookie == key_for(block);
}

ALWAYS_INLINE void *clear_cookie(void *block) {
    ((struct free_block *)block)->cookie = 0;
    return block;
}

ALWAYS_INLINE void make_free_block(void *address, const struct free_block *next) {
    struct free_block *block = address;
    uintptr_t key = key_for(block);
    block->cookie = key;
    block->link = key ^ (uintptr_t)next;
}

ALWAYS_INLINE struct free_block *next_free_block(const struct free_block *block) {
    return link_decode(block, block->link);
}

ALWAYS_INLINE void free_list_push(struct free_block **head, void *block) {
    make_free_block(block, *head);
    *head = block;
}

/* The list must not be empty. */
ALWAYS_INLINE void *free_list_pop(struct free_block **head) {
    struct free_block *block = *head;
    *head = next_free_block(block);
    return clear_cookie(block);
}
