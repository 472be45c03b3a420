#include "heap/common/shadow.h"

#include "heap/common/metadata.h"

/* Bytes. A shorter table shares its pages with other records. */
#define SPARSE_MIN (256 * KIB)

void *shadow_make(struct shadow_map *map, struct lock *lock, uintptr_t address, size_t size) {
    uintptr_t zone = address >> ZONE_SHIFT;
    lock_acquire(lock);
    void *_Atomic *leaf = LOAD(&map->leaves[zone >> LEAF_BITS]);
    if (!leaf && (leaf = metadata_allocate(bit(LEAF_BITS) * sizeof(void *))))
        STORE_RELEASE(&map->leaves[zone >> LEAF_BITS], leaf);
    if (leaf && !shadow_at(map, address))
        STORE_RELEASE(&leaf[zone & low_bits(LEAF_BITS)],
                      (size < SPARSE_MIN ? metadata_allocate : metadata_allocate_sparse)(size));
    lock_release(lock);
    return shadow_at(map, address);
}
