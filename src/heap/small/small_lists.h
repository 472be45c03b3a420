/* One thread's free lists of small blocks. Only that thread writes to them. */
#pragma once

#include "heap/common/free_block.h"
#include "heap/common/layout.h"

/* All that the fast paths touch. A zeroed list makes both of them miss. */
struct block_list {
    struct free_block *head;
    int32_t room;        /* for this many more blocks; -1 only on the way into small_lists_overflow */
    uint32_t reciprocal; /* class_reciprocal */
};

/* The rest of a list's state. The list holds `limit - room` blocks. */
struct list_reserve {
    struct free_block *spare; /* a second batch, so that hovering at the limit does not go to the depot */
    uint16_t spare_count;
    uint16_t limit;
    bool is_ebbing;
    bool was_used; /* missed or overflowed since the last sweep */
    int16_t room_at_sweep;
};

/* Indexed by the kinds that the window shows. The lists of KIND_NONE and KIND_CHUNKS stay zeroed. */
struct small_lists {
    struct block_list lists[KIND_CHUNKS + 1];
    struct list_reserve reserves[CLASS_COUNT + 1];
    uint64_t short_of_slabs; /* a bit for each class, from class 1, whose last refill found no slab to be had */
};

/* The list must not be empty. */
ALWAYS_INLINE void *block_list_pop(struct block_list *list) {
    void *block = free_list_pop(&list->head);
    list->room++;
    return block;
}

ALWAYS_INLINE bool is_short_of_slabs(const struct small_lists *small, size_t size_class) {
    return small->short_of_slabs & bit((unsigned)size_class - 1);
}

/* `small` is zeroed. */
void small_lists_set_up(struct small_lists *small);

/* Fills an empty list and pops from it. Null if the request is better served as a chunk, or memory is short. */
void *small_lists_refill(struct small_lists *small, size_t size_class);

/* Makes room on a full list, and pushes the block. */
void small_lists_overflow(struct small_lists *small, size_t size_class, void *block);

/* Empties a list if it has lain unused since the last sweep. */
void small_lists_sweep(struct small_lists *small, size_t size_class);

void small_lists_flush(struct small_lists *small);

/* Any thread may ask, and gets a figure that may be a moment old. */
size_t small_lists_count(const struct small_lists *small, size_t size_class);

/* The caller holds every lock. */
const char *small_lists_check(const struct small_lists *small);
