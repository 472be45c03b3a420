/* The free-list links that live in freed blocks, and the checks that find damage to them.
 *
 * Links are encoded with a secret of the process and their own address, as in glibc's safe-linking, so that they cannot
 * be forged and a stray write does not decode. A free block also carries a cookie, by which a second free is known. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/compiler.h"

enum misuse {
    DOUBLE_FREE,
    USE_OF_FREED,
    INVALID_POINTER,
    INTERIOR_POINTER,
    BROKEN_TAG,
    BROKEN_LINK,
    OVERFLOW,
    WRITE_AFTER_FREE,
    RELEASE_OF_DEAD,
    USE_OF_DEAD,
    CLOSED_SCOPE,
    NO_SCOPE,
    ROOTS_OUT_OF_TURN,
    HEAP_OUT_OF_TURN,
    HEAP_IN_USE,
    UNKNOWN_STACK,
};

/* Prints one line that names the fault and the address, then aborts. */
COLD _Noreturn void report_misuse(enum misuse fault, const void *address);

/* Set before the first block exists. It has bits set in both halves of NOT_A_LINK, so neither a zero nor a plain
 * pointer written over a link decodes to a valid one. */
extern HIDDEN uintptr_t heap_secret;

/* Bits that no block's address has. */
#define NOT_A_LINK UINT64_C(0xffff00000000000f)

void secret_choose(void);

/* Encodes the links stored in the block at `address`. */
ALWAYS_INLINE uintptr_t key_for(const void *address) {
    return heap_secret ^ (uintptr_t)address;
}

ALWAYS_INLINE uintptr_t link_encode(const void *holder, const void *target) {
    return key_for(holder) ^ (uintptr_t)target;
}

ALWAYS_INLINE bool link_is_valid(const void *holder, uintptr_t link) {
    return ((key_for(holder) ^ link) & NOT_A_LINK) == 0;
}

ALWAYS_INLINE void *link_decode_unchecked(const void *holder, uintptr_t link) {
    return (void *)(key_for(holder) ^ link);
}

ALWAYS_INLINE void *link_decode(const void *holder, uintptr_t link) {
    if (UNLIKELY(!link_is_valid(holder, link))) report_misuse(BROKEN_LINK, holder);
    return link_decode_unchecked(holder, link);
}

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

static inline void batch_push(struct batch *batch, void *block) {
    free_list_push(&batch->first, block);
    batch->count++;
}

/* The list must not be empty. */
ALWAYS_INLINE void *free_list_pop(struct free_block **head) {
    struct free_block *block = *head;
    *head = next_free_block(block);
    return clear_cookie(block);
}
