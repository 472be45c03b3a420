/* Where each thread allocates its small collected blocks. Only that thread touches its cursors. */
#pragma once

#include "gc/space/slab_classes.h"

/* A cursor stands on one leased part, whose free blocks it has zeroed. A zeroed cursor misses. */
struct CACHE_ALIGNED cursor {
    uint64_t free_blocks; /* a bit for each, from the part's first block */
    char *first_block;
    block_state *first_state;
    struct lease lease;
    uint32_t allocated; /* bytes that pacing has not been told of */
    uint8_t lease_shift;
};

struct cursors {
    struct cursor of_class[CLASS_COUNT];
    struct cursors *next_spare;
};

/* The cursor has a free block. */
ALWAYS_INLINE void *cursor_take(struct cursor *cursor, size_t block_size, block_state state) {
    size_t index = lowest_bit(cursor->free_blocks);
    cursor->free_blocks = without_lowest_bit(cursor->free_blocks);
    char *block = cursor->first_block + index * block_size;
    block_state *slot = &cursor->first_state[index];
    PIN(block);
    *slot = state;
    return block;
}

/* Moves on until it has a free block. False if its lease has no more. */
bool cursor_advance(struct cursor *cursor);

/* False if no slab of the class has room. */
bool cursor_renew(struct cursor *cursor, size_t size_class);

void cursor_drop(struct cursor *cursor);

/* Zeroed, or null. They are kept where no scan looks. */
struct cursors *cursors_make(void);
void cursors_discard(struct cursors *cursors);

void cursors_visit_lock(lock_visitor *visit, void *context);
