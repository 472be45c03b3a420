/* Keeps the mappings of freed large blocks, pages and all, for the next large blocks. Retention bounds its size. */
#pragma once

#include "base/range.h"
#include "heap/common/layout.h"
#include "os/lock.h"

struct mapping {
    char *start; /* null for none */
    size_t size;
    uint32_t lineage; /* shared by the pieces of one kernel mapping: only those can be joined and still be remapped */
    bool is_huge;
};

/* Gives the memory back to the system. */
void mapping_release(struct mapping mapping);

void mapping_cache_put(struct mapping mapping);

/* The best fit for `size`, cut down to about that, or else the longest mapping there is, or none. */
struct mapping mapping_cache_take(size_t size);

/* Lengthens `mapping` to at least `size`, if the piece that follows it is cached and is enough. */
bool mapping_cache_extend(struct mapping *mapping, size_t size);

size_t mapping_cache_bytes(void);

/* Gives back about `bytes`, shortest mappings first, and returns how many. */
size_t mapping_cache_release(size_t bytes);

void mapping_cache_visit_lock(lock_visitor *visit, void *context);

/* For these two, the caller holds every lock. */
void mapping_cache_visit_mappings(range_visitor *visit, void *context);
const char *mapping_cache_check(void);
