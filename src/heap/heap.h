/* The heap's front door, with malloc's semantics: a failure is null, with errno set to ENOMEM.
 * The two fast paths are here; docs/fast-paths.md walks through them. */
#pragma once

#include <string.h>

#include "heap/threads/threads.h"

void *heap_allocate_small_slowly(size_t size);
void *heap_allocate_other_slowly(size_t size);
void *heap_allocate_zeroed_slowly(size_t size);
void *heap_allocate_aligned_slowly(size_t alignment, size_t size, void *misaligned);
void heap_free_slowly(void *block);
void *heap_reallocate_block(void *block, size_t size);

/* What a mode's shortcuts fall back on. */
void *heap_allocate_through_modes(size_t size, bool zeroed);
void heap_free_through_modes(void *block);
void *heap_reallocate_through_modes(void *block, size_t size);
size_t heap_usable_size_through_modes(void *block);

_Static_assert(sizeof(struct block_list) == GRANULE, "a class's size is the offset of its list");

ALWAYS_INLINE struct block_list *list_at(struct thread_cache *cache, size_t offset) {
    return (struct block_list *)(void *)((char *)cache->lists + offset);
}

/* A thread that is being sampled finds its gate closed. It has an allowance, and until that runs out its calls pass the
 * observer by. They rejoin the fast path at once, as each further jump would show in the time of a whole program. */
ALWAYS_INLINE bool passes_on_allowance(struct thread_cache *cache, size_t size) {
    if (size - 1 >= SMALL_MAX || size >= cache->allowance || LOAD(&cache->gates[FOR_MODES].small_max) == 0 ||
        !list_at(cache, round_up(size, GRANULE))->head)
        return false;
    cache->allowance -= size;
    return true;
}

/* Null on a miss. A size of zero wraps round, and misses. Only the size that was asked for may go on the allowance. */
ALWAYS_INLINE void *try_list(enum entrance entrance, size_t size, bool may_use_allowance) {
    struct thread_cache *cache = cache_begin();
    if (LIKELY(size - 1 < LOAD(&cache->gates[entrance].small_max)) ||
        (may_use_allowance && passes_on_allowance(cache, size))) {
        struct block_list *list = list_at(cache, round_up(size, GRANULE));
        if (LIKELY(list->head)) {
            void *block = block_list_pop(list);
            cache_end(cache);
            if (!block) __builtin_unreachable();
            return block;
        }
    }
    cache_end(cache);
    return NULL;
}

ALWAYS_INLINE void *heap_try_allocate(enum entrance entrance, size_t size) {
    return try_list(entrance, size, false);
}

/* False on a miss. Only a small block's start passes the second test, so the block is not read until it is known to be
 * one. */
ALWAYS_INLINE bool heap_try_free(enum entrance entrance, void *block) {
    struct thread_cache *cache = cache_begin();
    size_t offset = window_offset(block);
    if (LIKELY(offset < LOAD(&cache->gates[entrance].window_size))) {
        struct block_list *list = list_at(cache, twice_kind_at_offset(offset) * (GRANULE / 2));
        if (LIKELY(is_block_start(block, list->reciprocal)) && LIKELY(!has_cookie(block)) &&
            LIKELY(block_list_push(list, block))) {
            cache_end(cache);
            return true;
        }
    }
    cache_end(cache);
    return false;
}

ALWAYS_INLINE void *heap_allocate_slowly(size_t size) {
    return size - 1 < SMALL_MAX ? heap_allocate_small_slowly(size) : heap_allocate_other_slowly(size);
}

ALWAYS_INLINE void *heap_allocate(size_t size) {
    void *block = try_list(FOR_MALLOC, size, true);
    return LIKELY(block) ? block : heap_allocate_slowly(size);
}

ALWAYS_INLINE void heap_free(void *block) {
    if (UNLIKELY(!heap_try_free(FOR_MALLOC, block))) heap_free_slowly(block);
}

/* Bytes. Zeroing more than this is worth a call. */
#define INLINE_ZEROING_MAX (8 * GRANULE)

/* Up to four stores from each end, which may overlap. */
ALWAYS_INLINE void *zero_granules(char *block, size_t size) {
    char *end = block + size;
    __builtin_memset(block, 0, GRANULE);
    __builtin_memset(end - GRANULE, 0, GRANULE);
    if (size <= 2 * GRANULE) return block;
    __builtin_memset(block + GRANULE, 0, GRANULE);
    __builtin_memset(end - 2 * GRANULE, 0, GRANULE);
    if (size <= 4 * GRANULE) return block;
    __builtin_memset(block + 2 * GRANULE, 0, 2 * GRANULE);
    __builtin_memset(end - 4 * GRANULE, 0, 2 * GRANULE);
    return block;
}

/* `size` is a class's. */
ALWAYS_INLINE void *zero_small_block(void *block, size_t size) {
    return size <= INLINE_ZEROING_MAX ? zero_granules(block, size) : memset(block, 0, size);
}

ALWAYS_INLINE void *heap_allocate_zeroed(size_t count, size_t size) {
    size_t bytes = 0;
    if (UNLIKELY(__builtin_mul_overflow(count, size, &bytes))) bytes = SIZE_MAX;
    void *block = bytes <= INLINE_ZEROING_MAX ? heap_try_allocate(FOR_MALLOC, bytes) : NULL;
    return block ? zero_granules(block, round_up(bytes, GRANULE)) : heap_allocate_zeroed_slowly(bytes);
}

/* `alignment` is a power of two. A list may hold chunks, which are not aligned as its class's slabs are. */
ALWAYS_INLINE void *heap_allocate_aligned(size_t alignment, size_t size) {
    void *block = heap_try_allocate(FOR_MALLOC, ((size - 1) | (alignment - 1)) + 1);
    return LIKELY(block && is_aligned(block, alignment)) ? block : heap_allocate_aligned_slowly(alignment, size, block);
}

/* Interpreters such as Lua make all their blocks by realloc. */
ALWAYS_INLINE void *heap_reallocate(void *block, size_t size) {
    return block ? heap_reallocate_block(block, size) : heap_allocate(size);
}

size_t heap_usable_size(void *block);

/* Returns how many bytes went back to the system. With `may_skip`, it does nothing for a program that asks again and
 * again when there is next to nothing to give. */
size_t heap_trim(bool may_skip);
