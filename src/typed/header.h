/* A typed block is a collected block in the TYPED state: | header | what the program sees | */
#pragma once

#include "heap/base/layout.h"
#include "os/atomic.h"

/* - `count` is 0 from the last release on, and otherwise a number with perhaps PUBLISHED. Unless it has that, one
 * thread at a time uses it, with plain loads and stores
 * - so the collector cannot lower it when it reclaims a parent, and raises `debt` instead, which the block's next
 *   release takes off
 * - while the count is DOOMED, `debt` is instead the shares less the releases that destructors have made of it
 * - `depth` is that of the scope that holds one of the counts, from 1, or 0
 * - `type` is 0 once the block has been taken apart */
struct header {
    _Atomic uint32_t count; /* if published, each fall releases the holder's writes to whoever frees or changes it */
    _Atomic uint32_t debt;  /* each rise releases the parent's destructor likewise */
    uint32_t size;
    uint16_t type;
    uint16_t depth;
};

_Static_assert(sizeof(struct header) == GRANULE, "what follows is aligned as malloc's blocks are");

#define PUBLISHED (UINT32_C(1) << 31)

/* A count that reaches the first is set to the second, which racing threads cannot move out of that range. */
#define SATURATED (UINT32_C(1) << 30)
#define PROTECTED (SATURATED + SATURATED / 2)

/* The count of a block that the collector has found unreachable. */
#define DOOMED (PUBLISHED - 1)

#define TYPED_SIZE_MAX ((size_t)UINT32_MAX)

/* Bytes. A block up to this size is in a slab, and may go on a thread's list. */
#define LISTED_SIZE_MAX (SMALL_MAX - sizeof(struct header))

static inline struct header *header_of(const void *block) {
    return (struct header *)block - 1;
}

static inline uint32_t number_in(uint32_t count) {
    return count & ~PUBLISHED;
}

static inline bool is_protected(uint32_t count) {
    return number_in(count) >= SATURATED && count != DOOMED;
}

/* Without STORE's word to helgrind: no other thread may be there. */
ALWAYS_INLINE void set_count(struct header *header, uint32_t count) {
    atomic_store_explicit(&header->count, count, memory_order_relaxed);
}
