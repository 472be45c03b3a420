/* The second line behind the fast paths, which serves chunks from the thread's bins, and the way on from there to the
 * modes and the slow path. */
#include "heap/heap.h"

#include "heap/fork.h"
#include "heap/slow/slow_path.h"
#include "heap/startup.h"

/* Null on a miss. */
ALWAYS_INLINE void *try_bins(enum entrance entrance, size_t size, size_t alignment) {
    if (size - (SMALL_MAX + 1) >= LARGE_MIN - (SMALL_MAX + 1)) return NULL;
    struct thread_cache *cache = cache_begin();
    bool is_open = LOAD(&cache->gates[entrance].small_max) != 0;
    void *block = LIKELY(is_open) ? cache_take_chunk(cache, round_up(size + TAG_SIZE, GRANULE), alignment) : NULL;
    cache_end(cache);
    return block;
}

ALWAYS_INLINE void *try_cache(enum entrance entrance, size_t size) {
    return size <= SMALL_MAX ? heap_try_allocate(entrance, size + (size == 0)) : try_bins(entrance, size, GRANULE);
}

/* As passes_on_allowance, for all other calls. */
ALWAYS_INLINE bool take_from_allowance(size_t size) {
    struct thread_cache *cache = this_thread.cache;
    size += size == 0;
    if (LIKELY(size >= cache->allowance)) return false;
    cache->allowance -= size;
    return true;
}

static NOINLINE void *allocate_from(enum mode_level level, size_t size, size_t alignment, bool zeroed) {
    settle_allocation_caller(__builtin_return_address(0));
    if (UNLIKELY(!slow_call_begin())) {
        void *block = allocate_during_fork(size, alignment);
        if (block || !slow_call_begin_patiently()) return or_out_of_memory(block);
    }
    if (UNLIKELY(!own_cache())) heap_count_call_without_cache(true);
    void *block = modes_allocate(level, size, alignment, zeroed);
    slow_call_end();
    return block;
}

static NOINLINE void *allocate_unseen(size_t size, bool zeroed) {
    void *block = try_cache(FOR_MODES, size);
    if (UNLIKELY(!block)) return allocate_from(GUARD, size, GRANULE, zeroed);
    return zeroed ? memset(block, 0, size) : block;
}

NOINLINE void *heap_allocate_through_modes(size_t size, bool zeroed) {
    return take_from_allowance(size) ? allocate_unseen(size, zeroed) : allocate_from(COLLECTOR, size, GRANULE, zeroed);
}

ALWAYS_INLINE void *allocate_after_miss(size_t size, bool zeroed) {
    return CALL_SHORTCUT(allocate, heap_allocate_through_modes, size, zeroed);
}

static NOINLINE void *allocate_behind_bins(size_t size) {
    void *block = size == 0 ? heap_try_allocate(FOR_MALLOC, 1) : NULL;
    if (size - STAND_IN_MIN < LARGE_MIN - STAND_IN_MIN) {
        struct thread_cache *cache = cache_begin();
        if (LOAD(&cache->gates[FOR_MALLOC].small_max) != 0) block = cache_take_stand_in(cache, chunk_size_for(size));
        cache_end(cache);
    }
    return block ? block : allocate_after_miss(size, false);
}

void *heap_allocate_small_slowly(size_t size) {
    return allocate_after_miss(size, false);
}

void *heap_allocate_other_slowly(size_t size) {
    void *block = try_bins(FOR_MALLOC, size, GRANULE);
    return block ? block : allocate_behind_bins(size);
}

void *heap_allocate_zeroed_slowly(size_t size) {
    void *block = size - 1 < SMALL_MAX ? try_list(FOR_MALLOC, size, true) : try_cache(FOR_MALLOC, size);
    return LIKELY(block) ? memset(block, 0, size) : allocate_after_miss(size, true);
}

static NOINLINE void *replace_misaligned(size_t alignment, size_t size, void *misaligned) {
    heap_free(misaligned);
    return allocate_from(COLLECTOR, size, alignment, false);
}

void *heap_allocate_aligned_slowly(size_t alignment, size_t size, void *misaligned) {
    if (UNLIKELY(misaligned)) return replace_misaligned(alignment, size, misaligned);
    if (alignment <= GRANULE) return heap_allocate_slowly(size);
    void *block = try_bins(FOR_MALLOC, size, alignment);
    return LIKELY(block) ? block : allocate_from(COLLECTOR, size, alignment, false);
}

NOINLINE void heap_free_through_modes(void *block) {
    if (UNLIKELY(!slow_call_begin())) {
        free_during_fork(block);
        return;
    }
    if (UNLIKELY(!own_cache())) heap_count_call_without_cache(false);
    CALL_FROM(COLLECTOR, free)(block);
    slow_call_end();
}

/* KIND_NONE also if the gate is closed. */
ALWAYS_INLINE size_t kind_through_gate(const struct thread_cache *cache, const void *block) {
    size_t offset = window_offset(block);
    return LIKELY(offset < LOAD(&cache->gates[FOR_MALLOC].window_size)) ? twice_kind_at_offset(offset) / 2 : KIND_NONE;
}

/* Whatever looks wrong is left for the slow path to name. */
ALWAYS_INLINE bool is_plain_chunk(void *block) {
    struct chunk *chunk = chunk_of(block);
    return is_aligned(block, GRANULE) && !is_aligned(block, UNIT_SIZE) && !(chunk->size_and_state & CHUNK_FLAGS) &&
           !is_sentinel(chunk) && header_is_intact(chunk) && !has_cookie(block);
}

void heap_free_slowly(void *block) {
    struct thread_cache *cache = cache_begin();
    bool is_cached = kind_through_gate(cache, block) == KIND_CHUNKS && LIKELY(is_plain_chunk(block)) &&
                     cache_put_chunk(cache, chunk_of(block));
    cache_end(cache);
    if (!is_cached && block) CALL_SHORTCUT(free, heap_free_through_modes, block);
}

static void *allocate_for_move_during_fork(size_t size, void *block) {
    (void)block;
    return allocate_during_fork(size, GRANULE);
}

static NOINLINE void *reallocate_from(enum mode_level level, void *block, size_t size) {
    if (size == 0) {
        heap_free(block);
        return NULL;
    }
    settle_allocation_caller(__builtin_return_address(0));
    if (UNLIKELY(!slow_call_begin())) {
        size_t old_size = CALL_FROM(COLLECTOR, usable_size)(block);
        void *moved =
            move_block((struct move){block, old_size, size, size, allocate_for_move_during_fork, free_during_fork});
        if (moved || !slow_call_begin_patiently()) return moved || size > old_size ? or_out_of_memory(moved) : block;
    }
    if (UNLIKELY(!own_cache())) heap_count_call_without_cache(true);
    void *result = modes_reallocate(level, block, size);
    slow_call_end();
    return result;
}

ALWAYS_INLINE void *allocate_from_cache(size_t size, void *block) {
    (void)block;
    return try_cache(FOR_MODES, size);
}

static void free_moved(void *block) {
    heap_free(block);
}

static NOINLINE void *move_or_resize(void *block, size_t old_size, size_t size) {
    size_t wanted = with_headroom(old_size, size);
    void *moved = min_size(old_size, size) > CHEAP_COPY_MAX
                      ? NULL
                      : move_block((struct move){block, old_size, wanted, wanted, allocate_from_cache, free_moved});
    return moved ? moved : reallocate_from(GUARD, block, size);
}

NOINLINE void *heap_reallocate_through_modes(void *block, size_t size) {
    return reallocate_from(COLLECTOR, block, size);
}

void *heap_reallocate_block(void *block, size_t size) {
    struct thread_cache *cache = this_thread.cache;
    size_t kind = kind_through_gate(cache, block);
    if (UNLIKELY(kind == KIND_NONE || size == 0))
        return CALL_SHORTCUT(reallocate, heap_reallocate_through_modes, block, size);
    struct identity identity = identify_in_unit(block, kind, USE_OF_FREED);
    if (UNLIKELY(LOAD(&cache->gates[FOR_MALLOC].small_max) == 0) &&
        ((kind == KIND_CHUNKS && is_tracked(chunk_of(block))) || !take_from_allowance(size)))
        return reallocate_from(COLLECTOR, block, size);
    return still_fits(identity, size) ? block : move_or_resize(block, identity.usable_size, size);
}

NOINLINE size_t heap_usable_size_through_modes(void *block) {
    heap_start();
    return CALL_FROM(COLLECTOR, usable_size)(block);
}

/* Reads no small block, which may be far out of the cache, and like glibc's does not mind one that is freed. */
size_t heap_usable_size(void *block) {
    struct thread_cache *cache = this_thread.cache;
    size_t kind = kind_through_gate(cache, block);
    if (LIKELY(is_block_start(block, cache->lists[kind].reciprocal))) return class_size(kind);
    if (kind == KIND_CHUNKS && is_aligned(block, GRANULE) && !is_aligned(block, UNIT_SIZE))
        return chunk_usable_size(verified(chunk_of(block)));
    return block ? CALL_SHORTCUT(usable_size, heap_usable_size_through_modes, block) : 0;
}

size_t heap_trim(bool may_skip) {
    heap_start();
    if (!slow_call_begin()) return 0;
    memcheck_pause();
    modes_trim();
    size_t released = may_skip ? slow_trim() : slow_give_up_caches();
    memcheck_resume();
    slow_call_end();
    return released;
}
