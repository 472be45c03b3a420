/* The heap's front door, with malloc's semantics: a failure is null, with errno set to ENOMEM.
 * The two fast paths are here; docs/fast-paths.md walks through them. */
#pragma once

#include "heap/small/slab.h"
#include "heap/threads/thread_cache.h"

void *heap_allocate_slowly(size_t size);
void heap_free_slowly(void *block);
void heap_free_to_full_list(void *block, struct block_list *list);

/* Null on a miss. */
ALWAYS_INLINE void *heap_try_allocate(struct thread_cache *cache, size_t size) {
    if (UNLIKELY(size > SMALL_MAX)) return NULL;
    struct block_list *list = &cache->small.lists[class_for(size)];
    if (UNLIKELY(!list->head)) return NULL;
    void *block = block_list_pop(list);
    if (!block) __builtin_unreachable();
    return block;
}

/* False on a miss. Only a small block's start passes the second test, and with no_cache nothing does, so the block is
 * not read until it is known to be one. */
ALWAYS_INLINE bool heap_try_free(struct thread_cache *cache, void *block) {
    size_t index = window_index(block);
    if (UNLIKELY(index >= WINDOW_UNITS)) return false;
    struct block_list *list = &cache->small.lists[LOAD(&address_map.window_kinds[index])];
    if (UNLIKELY(!is_block_start(block, list->reciprocal))) return false;
    if (UNLIKELY(has_cookie(block))) return false;
    if (UNLIKELY(--list->room < 0)) {
        heap_free_to_full_list(block, list);
    } else {
        free_list_push(&list->head, block);
    }
    return true;
}

ALWAYS_INLINE void *heap_allocate(size_t size) {
    void *block = heap_try_allocate(this_thread.fast, size);
    return LIKELY(block) ? block : heap_allocate_slowly(size);
}

ALWAYS_INLINE void heap_free(void *block) {
    if (UNLIKELY(!heap_try_free(this_thread.freeing, block))) heap_free_slowly(block);
}

void *heap_allocate_zeroed(size_t count, size_t size);

/* `alignment` is a power of two. */
void *heap_allocate_aligned(size_t alignment, size_t size);

void *heap_reallocate(void *block, size_t size);
size_t heap_usable_size(void *block);

/* Returns how many bytes went back to the system. */
size_t heap_trim(void);
