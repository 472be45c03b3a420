/* Allocates, frees and resizes collected blocks, and collects when that is due.
 *
 * Every block is zeroed, so that no stale pointer comes with it. It is also at least a byte longer than asked, so that
 * a pointer just past its end still points into it. */
#pragma once

#include "gc/space/cursors.h"

/* The thread's own cursors, or ones that always miss. */
extern HIDDEN THREAD_LOCAL struct cursors *fast_cursors;

/* Null on a miss. The state is not CUSTOM. */
ALWAYS_INLINE void *gc_try_allocate(size_t size, block_state state) {
    if (UNLIKELY(size >= SMALL_MAX)) return NULL;
    struct cursor *cursor = &fast_cursors->of_class[size / GRANULE];
    if (UNLIKELY(!cursor->free_blocks)) return NULL;
    void *block = cursor_take(cursor, round_down(size, GRANULE) + GRANULE, state);
    if (!block) __builtin_unreachable();
    return block;
}

/* The same for one that is. */
ALWAYS_INLINE void *gc_try_allocate_custom(size_t size, block_state state) {
    struct collected_slab *slab = size < SMALL_MAX ? fast_cursors->of_class[size / GRANULE].lease.slab : NULL;
    if (slab) slab_classes_expect_custom(slab);
    return gc_try_allocate(size, state);
}

/* Null, with errno set, on failure. */
void *gc_allocate(size_t size, size_t alignment, block_state state);

/* Bytes that a block has beyond those that the program may use. With checks=full, the canary serves. */
size_t gc_padding(void);

/* Sweeps, and collects if need be, so that the heap can grow by `bytes` within its target. */
void gc_make_room(size_t bytes);

/* Takes the thread's own cursors, which the heap kept for it. */
void gc_end_thread(void *cursors);

/* free, realloc and malloc_usable_size on collected blocks. Each returns false, and does nothing, for any other. */
bool gc_free(void *block);
bool gc_reallocate(void *block, size_t size, void **result);
bool gc_usable_size(void *block, size_t *result);
