/* Where each thread allocates its small collected blocks. Only that thread touches its cursors. */
#pragma once

#include "gc/space/slab_classes.h"

/* A cursor stands on a few leased parts in a row, whose free blocks it has zeroed. A zeroed cursor misses. */
struct CACHE_ALIGNED cursor {
    uint64_t free_blocks; /* a bit for each, from the first part's first block */
    char *first_block;
    block_state *first_state;
    struct lease lease;
    uint32_t allocated; /* bytes that pacing has not been told of */
    uint8_t lease_shift;
    uint8_t block_count; /* in those parts */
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

/* Bytes that a cursor allocates before it takes no more blocks back, so that it moves on and pacing hears of them. */
#define REUSE_MAX (64 * KIB)

/* For a live block of the slab that is being freed. If it is in the cursor's own parts, the cursor gives it out next,
 * while it is still in the processor's cache. The caller then has to free and zero it. */
ALWAYS_INLINE bool cursor_take_back(struct cursor *cursor, const struct collected_slab *slab, size_t index) {
    size_t place = (uintptr_t)&slab->states[index] - (uintptr_t)cursor->first_state;
    if (place >= cursor->block_count || cursor->lease.slab != slab || cursor->allocated >= REUSE_MAX) return false;
    cursor->free_blocks |= bit((unsigned)place);
    cursor->allocated += slab->block_size;
    return true;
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
