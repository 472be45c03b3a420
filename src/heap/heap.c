/* The second line behind the fast paths: the common misses of a thread whose fast paths are open. */
#include "heap/heap.h"

#include <errno.h>
#include <string.h>

#include "heap/general.h"
#include "heap/guard/guard.h"
#include "heap/startup.h"
#include "heap/tiers/resize.h"
#include "os/valgrind.h"

/* The longest block that a quick list can hold. */
#define QUICK_BLOCK_MAX (QUICK_CHUNK_MAX - TAG_SIZE)

static bool is_quick_size(size_t size) {
    return size > SMALL_MAX && size <= QUICK_BLOCK_MAX;
}

static NOINLINE void *allocate_from_tiers(size_t size) {
    struct thread_cache *cache = this_thread.fast;
    if (UNLIKELY(cache == &no_cache || LOAD(&settings.perturb_byte))) return general_allocate(size, GRANULE, false);
    void *block = tiers_allocate(cache, size, GRANULE, NULL);
    if (UNLIKELY(!block)) errno = ENOMEM;
    return block;
}

void *heap_allocate_slowly(size_t size) {
    struct thread_cache *cache = this_thread.fast;
    void *block = NULL;
    if (is_quick_size(size)) {
        block = quick_lists_take(&cache->quick, chunk_size_for(size), GRANULE);
    } else if (size == 0) {
        block = heap_try_allocate(cache, 1);
    }
    return LIKELY(block) ? block : allocate_from_tiers(size);
}

static NOINLINE void spill(struct thread_cache *cache, struct chunk *chunk) {
    quick_lists_spill(&cache->quick, chunk);
    tiers_finish_slow_call(cache);
}

void heap_free_slowly(void *block) {
    if (!block) return;
    struct thread_cache *cache = this_thread.fast;
    if (UNLIKELY(cache == &no_cache || kind_at(block) != KIND_CHUNKS)) {
        general_free(block);
        return;
    }
    struct chunk *chunk = identify_chunk(block, DOUBLE_FREE);
    if (!quick_lists_put(&cache->quick, chunk)) spill(cache, chunk);
}

void heap_free_to_full_list(void *block, struct block_list *list) {
    struct thread_cache *cache = this_thread.own;
    small_lists_overflow(&cache->small, (size_t)(list - cache->small.lists), block);
    tiers_finish_slow_call(cache);
}

void *heap_allocate_zeroed(size_t count, size_t size) {
    size_t bytes = 0;
    if (UNLIKELY(__builtin_mul_overflow(count, size, &bytes))) bytes = SIZE_MAX;
    struct thread_cache *cache = this_thread.fast;
    void *block = is_quick_size(bytes) ? quick_lists_take(&cache->quick, chunk_size_for(bytes), GRANULE)
                                       : heap_try_allocate(cache, bytes);
    return LIKELY(block) ? memset(block, 0, bytes) : general_allocate(bytes, GRANULE, true);
}

void *heap_allocate_aligned(size_t alignment, size_t size) {
    if (alignment <= GRANULE) return heap_allocate(size);
    void *block = size <= SMALL_MAX ? heap_try_allocate(this_thread.fast, round_up(size, alignment)) : NULL;
    return LIKELY(block) ? block : general_allocate(size, alignment, false);
}

void *heap_reallocate(void *block, size_t size) {
    if (!block) return heap_allocate(size);
    if (UNLIKELY(size == 0)) {
        heap_free(block);
        return NULL;
    }
    struct thread_cache *cache = this_thread.fast;
    if (UNLIKELY(cache == &no_cache)) return general_reallocate(block, size);
    struct identity identity = identify(block, USE_OF_FREED);
    if (still_fits(identity, size)) return block;

    void *moved = identity.tier == SMALL ? heap_try_allocate(cache, with_headroom(identity, size)) : NULL;
    if (!moved) return general_reallocate(block, size);
    memcpy(moved, block, min_size(size, identity.usable_size));
    heap_free(block);
    return moved;
}

/* Reads no small block, which may be far out of the cache, and like glibc's does not mind one that is freed. */
size_t heap_usable_size(void *block) {
    size_t kind = kind_in_window(block);
    struct thread_cache *cache = this_thread.fast;
    if (LIKELY(is_block_start(block, cache->small.lists[kind].reciprocal))) return class_size(kind);
    if (kind == KIND_CHUNKS && cache != &no_cache && is_aligned(block, GRANULE) && !is_aligned(block, UNIT_SIZE))
        return chunk_usable_size(verified(chunk_of(block)));
    return block ? general_usable_size(block) : 0;
}

size_t heap_trim(void) {
    struct thread_cache *cache = heap_enter();
    memcheck_pause();
    guard_release_held(cache);
    size_t released = tiers_trim();
    memcheck_resume();
    return released;
}
