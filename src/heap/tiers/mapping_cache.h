/* The mappings of one shard's freed large blocks, kept with their pages for its next ones. The caller holds the shard's
 * lock, except for mapping_release. */
#pragma once

#include "base/range.h"
#include "heap/base/layout.h"

struct mapping {
    char *start; /* null for none */
    size_t size;
    uint32_t lineage;  /* shared by the pieces of one kernel mapping: only those can be joined and still be remapped */
    uint8_t magnitude; /* the highest bit of the size of the block that had it last, or 0 if several did */
    bool is_huge;
};

/* Few enough to search one by one. */
#define MAPPING_CACHE_CAPACITY 16

/* No two mappings of one lineage touch, and none is a live block. */
struct mapping_cache {
    struct idle idle;
    size_t count;
    struct mapping mappings[MAPPING_CACHE_CAPACITY]; /* oldest first */
};

/* Gives the memory back to the kernel. */
void mapping_release(struct mapping mapping);

/* Returns the mapping that had to make way, or none. */
struct mapping mapping_cache_put(struct mapping_cache *cache, struct mapping mapping);

/* The best fit for `size`, cut down to about that, or else the longest mapping there is, or none. It has that
 * alignment, and one of the magnitudes whose bits are set. */
struct mapping mapping_cache_take(struct mapping_cache *cache, size_t size, size_t alignment, uint64_t magnitudes);

/* About `bytes` of the oldest mapping, or none. */
struct mapping mapping_cache_evict(struct mapping_cache *cache, size_t bytes);

/* Lengthens `mapping` to at least `size`, if the piece that follows it is cached and is enough. */
bool mapping_cache_extend(struct mapping_cache *cache, struct mapping *mapping, size_t size);

const char *mapping_cache_check(const struct mapping_cache *cache);
