/* The slow path: routes a request to the tier that serves it, on any thread, with or without a cache. It is the plain
 * heap, below every mode. A failure is null, and leaves errno alone. */
#pragma once

#include "heap/slow/resize.h"

/* Null if memory has run out even with every cache given up. `alignment` is a power of two, at least GRANULE. */
void *slow_allocate(size_t size, size_t alignment, bool zeroed);

/* For these three, `block` is not null, and for the second `size` is not zero. It may be another allocator's. */
void slow_free(void *block);
__attribute__((nonnull)) void *slow_reallocate(void *block, size_t size);
size_t slow_usable_size(void *block);

/* The block with room for `size` bytes, if that can be had without copying; or else null. */
void *slow_resize(void *block, struct identity identity, size_t size);

/* Gives the kernel every free page within reach, and returns how many bytes. The second is for the program's own
 * request, which is not heeded if it comes again and again for nothing. */
size_t slow_give_up_caches(void);
size_t slow_trim(void);
