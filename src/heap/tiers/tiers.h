/* Routes a request to the tier that serves it. `cache` is the calling thread's own, or null. */
#pragma once

#include "heap/retention/retention.h"
#include "heap/threads/thread_cache.h"
#include "heap/tiers/identify.h"

/* Bytes. No address space is larger, and sums of a size and an alignment up to this cannot overflow. */
#define REQUEST_MAX ((size_t)1 << ADDRESS_BITS)

/* Null if memory has run out even with every cache given up. `alignment` is a power of two, at least GRANULE.
 * Pass `zeroes`, empty, for a block that is going to be zeroed. */
void *tiers_allocate(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes);

void tiers_free(struct thread_cache *cache, void *block, struct identity identity);

/* Frees what the heap holds for speed alone, so that a refused request may succeed. Returns the bytes given back. */
size_t tiers_give_up_caches(void);

/* Gives the system every free page within reach, and returns how many bytes. */
size_t tiers_trim(void);

/* Ends every slow call. */
static inline void tiers_finish_slow_call(struct thread_cache *cache) {
    if (cache) thread_cache_count_slow_call(cache);
    retention_settle();
}
