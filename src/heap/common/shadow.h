/* A side table for each zone-sized stretch of addresses, made on first use and kept for good. */
#pragma once

#include "heap/common/address_map.h"

/* Static and SPARSE. Each pointer in it is released when it is set, and acquired in shadow_at. */
struct shadow_map {
    void *_Atomic *_Atomic leaves[LEAF_COUNT];
};

/* Null if the stretch has none. */
ALWAYS_INLINE void *shadow_at(struct shadow_map *map, uintptr_t address) {
    uintptr_t zone = address >> ZONE_SHIFT;
    if (UNLIKELY(zone >> LEAF_BITS >= LEAF_COUNT)) return NULL;
    void *_Atomic *leaf = LOAD_ACQUIRE(&map->leaves[zone >> LEAF_BITS]);
    return LIKELY(leaf) ? LOAD_ACQUIRE(&leaf[zone & low_bits(LEAF_BITS)]) : NULL;
}

/* Makes a zeroed table of `size` bytes unless there is one. Null if memory is short. `lock` is the map's own. */
COLD void *shadow_make(struct shadow_map *map, struct lock *lock, uintptr_t address, size_t size);
