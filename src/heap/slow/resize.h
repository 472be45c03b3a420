/* realloc's policy: when a block stays, how much room to grow it is given, and how it moves. */
#pragma once

#include <string.h>

#include "heap/slow/identify.h"

/* A block that grows in small steps gets this share of its size to spare, which keeps the total cost linear. */
#define HEADROOM_SHARE 16

/* Bytes. Copying this many takes about as long as resizing a chunk under its shard's lock. */
#define CHEAP_COPY_MAX (4 * KIB)

/* A block stays as it is with its headroom to spare, so it does not go back and forth as it grows. One that is cheap to
 * copy moves among the thread's bins, whose chunks may be longer by the first share. A large one may also end on a huge
 * page, and gets the second in all. */
#define SPARE_SHARE 8
#define LARGE_SPARE_SHARE 10

ALWAYS_INLINE bool still_fits(struct identity identity, size_t size) {
    size_t usable = identity.usable_size;
    size_t spare_max = 2 * GRANULE + (size <= CHEAP_COPY_MAX   ? usable / SPARE_SHARE
                                      : identity.tier == LARGE ? usable / LARGE_SPARE_SHARE
                                                               : usable / HEADROOM_SHARE);
    return size <= usable && usable - size <= spare_max;
}

ALWAYS_INLINE size_t with_headroom(size_t old_size, size_t size) {
    return size <= old_size ? size : max_size(size, old_size + old_size / HEADROOM_SHARE);
}

/* The heap's one way to move a block: every realloc, of every mode, ends here if it has to copy. */
struct move {
    void *block;
    size_t old_size; /* bytes that the program may have written */
    size_t size;
    size_t wanted;                               /* at least `size`; given if there is the memory */
    void *(*allocate)(size_t size, void *block); /* the second is the old block, for a mode that needs to know */
    void (*free)(void *block);
};

/* Null, with the block as it was, if there is no memory. */
ALWAYS_INLINE void *move_block(struct move move) {
    void *moved = move.allocate(move.wanted, move.block);
    if (UNLIKELY(!moved) && move.wanted > move.size) moved = move.allocate(move.size, move.block);
    if (UNLIKELY(!moved)) return NULL;
    memcpy(moved, move.block, min_size(move.size, move.old_size));
    move.free(move.block);
    return moved;
}
