/* The second line behind the fast paths: the common misses of a thread whose fast paths are open. */
#include "heap/heap.h"

#include <string.h>

#include "heap/common/overlay.h"
#include "heap/general.h"
#include "heap/guard/guard.h"
#include "heap/startup.h"
#include "heap/tiers/resize.h"
#include "os/valgrind.h"

/* The longest block that a quick list can hold. */
#define QUICK_BLOCK_MAX (QUICK_CHUNK_MAX - TAG_SIZE)

/* Null on a miss. The small list for the size, if there is one, is empty. */
ALWAYS_INLINE void *try_second_line(struct thread_cache *cache, size_t size) {
    if (UNLIKELY(size == 0)) return heap_try_allocate(cache, 1);
    bool is_for_chunk = size > SMALL_MAX ? size <= QUICK_BLOCK_MAX : is_short_of_slabs(&cache->small, class_for(size));
    return is_for_chunk ? quick_lists_take(&cache->quick, chunk_size_for(size), GRANULE) : NULL;
}

static NOINLINE void *allocate_from_tiers(struct thread_cache *cache, size_t size) {
    void *block = UNLIKELY(LOAD(&settings.perturb_byte)) ? NULL : tiers_allocate(cache, size, GRANULE, NULL);
    return LIKELY(block) ? block : general_allocate_unseen(size, GRANULE, false);
}

static NOINLINE void *allocate_behind_fast_path(size_t size, struct thread_cache *cache) {
    void *block = try_second_line(cache, size);
    return LIKELY(block) ? block : allocate_from_tiers(cache, size);
}

/* A thread with only free's fast path open is being sampled, and uses its lists until its allowance runs out. That of
 * no_cache is zero. */
ALWAYS_INLINE bool take_from_allowance(struct thread_cache *cache, size_t size) {
    if (UNLIKELY(size >= cache->allowance)) return false;
    cache->allowance -= size;
    return true;
}

void *heap_allocate_slowly(size_t size) {
    if (this_thread.fast != &no_cache) return allocate_behind_fast_path(size, this_thread.fast);
    struct thread_cache *cache = this_thread.freeing;
    if (!take_from_allowance(cache, size)) return general_allocate(size, GRANULE, false);
    void *block = heap_try_allocate(cache, size);
    return LIKELY(block) ? block : allocate_behind_fast_path(size, cache);
}

static NOINLINE void spill(struct thread_cache *cache, struct chunk *chunk) {
    quick_lists_spill(&cache->quick, chunk);
    tiers_finish_slow_call(cache);
}

void heap_free_slowly(void *block) {
    if (!block) return;
    struct thread_cache *cache = this_thread.freeing;
    if (UNLIKELY(cache == &no_cache || kind_in_window(block) != KIND_CHUNKS)) {
        general_free(block);
        return;
    }
    struct chunk *chunk = identify_chunk(block, DOUBLE_FREE);
    if (UNLIKELY(is_watched(chunk))) {
        general_free(block);
    } else if (!quick_lists_put(&cache->quick, chunk)) {
        spill(cache, chunk);
    }
}

void heap_free_to_full_list(void *block, struct block_list *list) {
    struct thread_cache *cache = this_thread.own;
    small_lists_overflow(&cache->small, (size_t)(list - cache->small.lists), block);
    tiers_finish_slow_call(cache);
}

static NOINLINE void *allocate_zeroed_slowly(size_t size) {
    struct thread_cache *cache = this_thread.fast;
    void *block = NULL;
    if (cache == &no_cache) {
        cache = this_thread.freeing;
        if (!take_from_allowance(cache, size)) return general_allocate(size, GRANULE, true);
        block = heap_try_allocate(cache, size);
    }
    if (!block) block = try_second_line(cache, size);
    return block ? memset(block, 0, size) : general_allocate_unseen(size, GRANULE, true);
}

void *heap_allocate_zeroed(size_t count, size_t size) {
    size_t bytes = 0;
    if (UNLIKELY(__builtin_mul_overflow(count, size, &bytes))) bytes = SIZE_MAX;
    void *block = heap_try_allocate(this_thread.fast, bytes);
    return LIKELY(block) ? memset(block, 0, bytes) : allocate_zeroed_slowly(bytes);
}

void *heap_allocate_aligned(size_t alignment, size_t size) {
    if (alignment <= GRANULE) return heap_allocate(size);
    void *block = size <= SMALL_MAX ? heap_try_allocate(this_thread.fast, round_up(size, alignment)) : NULL;
    return LIKELY(block) ? block : general_allocate(size, alignment, false);
}

/* Null on a miss, which leaves the block as it was. */
ALWAYS_INLINE void *try_move(struct thread_cache *cache, void *block, struct identity identity, size_t size) {
    size_t wanted = with_headroom(identity, size);
    void *moved = heap_try_allocate(cache, wanted);
    if (!moved) moved = try_second_line(cache, wanted);
    if (!moved) return NULL;
    memcpy(moved, block, min_size(size, identity.usable_size));
    heap_free(block);
    return moved;
}

static NOINLINE void *move_or_resize(void *block, struct identity identity, size_t size) {
    void *moved = is_cheap_to_copy(identity, size) ? try_move(this_thread.freeing, block, identity, size) : NULL;
    return moved ? moved : general_reallocate_unseen(block, size);
}

static NOINLINE void *reallocate_slowly(void *block, size_t size) {
    if (size != 0) return general_reallocate(block, size);
    heap_free(block);
    return NULL;
}

void *heap_reallocate(void *block, size_t size) {
    if (!block) return heap_allocate(size);
    size_t kind = kind_in_window(block);
    if (UNLIKELY(kind == KIND_NONE || size == 0 || this_thread.freeing == &no_cache))
        return reallocate_slowly(block, size);
    struct identity identity = identify_in_unit(block, kind, USE_OF_FREED);
    if (UNLIKELY(this_thread.fast == &no_cache) &&
        ((kind == KIND_CHUNKS && is_watched(chunk_of(block))) || !take_from_allowance(this_thread.freeing, size)))
        return general_reallocate(block, size);
    return still_fits(identity, size) ? block : move_or_resize(block, identity, size);
}

/* Reads no small block, which may be far out of the cache, and like glibc's does not mind one that is freed. */
size_t heap_usable_size(void *block) {
    size_t kind = kind_in_window(block);
    struct thread_cache *cache = this_thread.fast != &no_cache ? this_thread.fast : this_thread.freeing;
    if (LIKELY(is_block_start(block, cache->small.lists[kind].reciprocal))) return class_size(kind);
    if (kind == KIND_CHUNKS && cache != &no_cache && is_aligned(block, GRANULE) && !is_aligned(block, UNIT_SIZE))
        return chunk_usable_size(verified(chunk_of(block)));
    return block ? general_usable_size(block) : 0;
}

size_t heap_trim(void) {
    struct thread_cache *cache = heap_enter();
    memcheck_pause();
    if (heap_overlay()) heap_overlay()->trim();
    guard_release_held(cache);
    size_t released = tiers_trim();
    memcheck_resume();
    return released;
}
