/* realloc's policy: when a block stays, how much room to grow it is given, and how it grows without being copied. */
#pragma once

#include "heap/tiers/tiers.h"

/* A block that grows in small steps gets this share of its size to spare, which keeps the total cost linear. */
#define HEADROOM_SHARE 8

/* Whether the block can simply stay as it is. One that has just been given headroom always can. */
ALWAYS_INLINE bool still_fits(struct identity identity, size_t size) {
    size_t spare_max = identity.usable_size / HEADROOM_SHARE + 2 * GRANULE;
    if (identity.tier == LARGE) spare_max += 2 * ZONE_SIZE;
    return size <= identity.usable_size && identity.usable_size - size <= spare_max &&
           (identity.tier != LARGE || size > identity.usable_size / 2);
}

ALWAYS_INLINE size_t with_headroom(struct identity identity, size_t size) {
    if (size <= identity.usable_size) return size;
    return max_size(size, identity.usable_size + identity.usable_size / HEADROOM_SHARE);
}

/* Bytes. Copying this many takes about as long as resizing a chunk under its arena's lock. */
#define CHEAP_COPY_MAX (4 * KIB)

ALWAYS_INLINE bool is_cheap_to_copy(struct identity identity, size_t size) {
    return min_size(identity.usable_size, size) <= CHEAP_COPY_MAX;
}

/* The block with room for `size` bytes, if that can be had without copying; or else null. */
void *resize_without_copying(struct thread_cache *cache, void *block, struct identity identity, size_t size);
