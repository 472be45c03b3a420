#include "heap/slow/slow_path.h"

#include "heap/pages/footprint.h"
#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "heap/slow/reclaim.h"
#include "heap/slow/settings.h"
#include "os/memory.h"
#include "os/next_heap.h"

/* Slow calls between two looks at the clock. */
#define CALLS_PER_TICK 16

/* From this many bytes up, chunks are an odd number of STAGGER bytes long. Arrays of a round size then start in
 * different sets of the processor's cache. */
#define STAGGERED_MIN (128 * KIB)
#define STAGGER ((size_t)2 * CACHE_LINE)

struct heap_settings settings;

static void leave(struct thread_cache *cache) {
    static _Atomic uint32_t calls_without_cache;
    if (UNLIKELY((cache ? ++cache->slow_calls : FETCH_ADD(&calls_without_cache, 1)) % CALLS_PER_TICK == 0))
        reclaim_if_due(cache);
    if (cache && UNLIKELY(cache->torn_down > 0)) reclaim_in_teardown(cache);
    if (cache) cache_end(cache);
}

/* A thread has its seat even while another is emptying its cache. */
static struct shard *own_shard(void) {
    return own_cache() ? own_cache()->seat.shard : common_shard();
}

/* Threads without a cache share a shard, so each of their blocks gets cache lines of its own. The kernel
 * applies advice to whole pages, so a block that is to be renewed and starts on a page also ends on one. */
static void *allocate_chunk(struct thread_cache *cache, struct shard *shard, struct request request) {
    if (request.size + request.alignment > CHUNK_MAX - 2 * STAGGER) return NULL;
    if (!cache && !PROCESS_HAS_ONE_THREAD && !settings.is_guarded)
        request.alignment = max_size(request.alignment, CACHE_LINE);
    unsigned flags = large_is_for_one_use(request.size) ? CHUNK_TO_RENEW : 0;
    if (flags && request.alignment >= os_page_size()) request.size = round_up(request.size, os_page_size());
    request.size = round_up(chunk_size_for(request.size), min_size(request.alignment, CACHE_LINE));
    if (request.size >= STAGGERED_MIN && request.alignment <= STAGGER)
        request.size = round_up(request.size, STAGGER) | STAGGER;
    if (cache && shard == cache->seat.shard) return cache_allocate_chunk(cache, request, flags);
    return shard_allocate_chunk(&(struct seat){shard, 0}, request, flags, NULL);
}

/* A slab starts on a unit, so its blocks are aligned to each power of two that divides their size. As a last resort
 * each tier falls back on the arena, which can serve nearly any size from whatever is free. */
static void *try_allocate(struct thread_cache *cache, struct request request) {
    size_t rounded = round_up(request.size, request.alignment);
    if (rounded <= SMALL_MAX && cache) {
        bool is_cold = false;
        void *block = cache_allocate_small(cache, class_for(rounded), request.may_pass_mark, &is_cold);
        if (LIKELY(block) && is_aligned(block, request.alignment)) return block;
        if (block) cache_free_small(cache, class_for(rounded), block);
        if (!block && !is_cold && !request.may_pass_mark) return NULL;
    } else if (large_suits(request.size, request.alignment)) {
        void *block = large_allocate(own_shard(), request);
        if (block || !request.may_pass_mark) return block;
    }
    return allocate_chunk(cache, own_shard(), request);
}

static COLD void *allocate_under_pressure(struct thread_cache *cache, struct request request) {
    reclaim_everything(cache);
    pages_unmap_clean();
    void *block = try_allocate(cache, request);
    for (struct shard *shard = common_shard(); shard && !block; shard = next_shard(shard))
        block = allocate_chunk(cache, shard, request);
    return block;
}

/* The mark rises even if the sweep has found room, so that a steady state has no sweeps. */
static NOINLINE void *allocate_at_peak(struct thread_cache *cache, struct request request) {
    bool has_swept = reclaim_before_peak(cache);
    void *block = has_swept ? try_allocate(cache, request) : NULL;
    request.may_pass_mark = true;
    if (!block && has_swept) reclaim_make_way(own_shard(), request.size);
    if (!block) block = try_allocate(cache, request);
    if (block && has_swept) footprint_raise_mark();
    return block ? block : allocate_under_pressure(cache, request);
}

static void zero_all_but(char *block, size_t size, struct zeroes zeroes) {
    char *end = block + size;
    if (zeroes.start >= zeroes.end || zeroes.start >= end) {
        memset(block, 0, size);
        return;
    }
    if (zeroes.start > block) memset(block, 0, bytes_between(block, zeroes.start));
    if (zeroes.end < end) memset(zeroes.end, 0, bytes_between(zeroes.end, end));
}

void *slow_allocate(size_t size, size_t alignment, bool zeroed) {
    if (UNLIKELY(size > REQUEST_MAX || alignment > REQUEST_MAX)) return NULL;
    struct zeroes zeroes = {NULL, NULL};
    struct request request = {max_size(size, 1), alignment, zeroed ? &zeroes : NULL, false};
    struct thread_cache *cache = cache_enter();
    void *block = try_allocate(cache, request);
    if (UNLIKELY(!block)) block = allocate_at_peak(cache, request);
    leave(cache);
    if (UNLIKELY(!block)) return NULL;
    uint8_t perturb_byte = LOAD(&settings.perturb_byte);
    if (zeroed) {
        zero_all_but(block, size, zeroes);
    } else if (UNLIKELY(perturb_byte)) {
        memset(block, (uint8_t)~perturb_byte, size);
    }
    return block;
}

static struct next_heap owner_of_foreign(const void *block) {
    struct next_heap heap;
    if (!is_aligned(block, GRANULE)) report_misuse(INTERIOR_POINTER, block);
    if (!os_find_next_heap(&heap)) report_misuse(INVALID_POINTER, block);
    return heap;
}

/* A survivor goes straight back, so that its group can. */
static void free_small(struct thread_cache *cache, void *block, size_t size_class) {
    if (LIKELY(cache && kind_at(block) == size_class)) {
        cache_free_small(cache, size_class, block);
    } else {
        make_free_block(block, NULL);
        shard_free_list(block);
    }
}

static void free_chunk(struct thread_cache *cache, struct chunk *chunk) {
    if (UNLIKELY(chunk->size_and_state & CHUNK_TO_RENEW)) large_note_one_use_freed(chunk_size(chunk));
    cache ? cache_free_chunk(cache, chunk) : shard_free_chunk(chunk);
}

void slow_free(void *block) {
    struct identity identity = identify(block, DOUBLE_FREE);
    if (UNLIKELY(identity.tier == NOT_OURS)) {
        owner_of_foreign(block).free(block);
        return;
    }
    uint8_t perturb_byte = LOAD(&settings.perturb_byte);
    if (UNLIKELY(perturb_byte) && identity.tier != LARGE) memset(block, perturb_byte, identity.usable_size);
    struct thread_cache *cache = cache_enter();
    if (identity.tier == SMALL) {
        free_small(cache, block, class_for(identity.usable_size));
    } else if (identity.tier == MEDIUM) {
        free_chunk(cache, chunk_of(block));
    } else {
        large_free(block, true);
    }
    leave(cache);
}

static void *resize_large(void *block, struct identity identity, size_t size, size_t wanted) {
    if (size < ZONE_SIZE) return NULL;
    void *resized = large_resize(block, wanted, false);
    if (resized) return resized;
    struct thread_cache *cache = cache_enter();
    if (reclaim_before_peak(cache)) reclaim_make_way(own_shard(), excess_over(wanted, identity.usable_size));
    leave(cache);
    resized = large_resize(block, wanted, true);
    if (resized) footprint_raise_mark();
    return resized || wanted == size ? resized : large_resize(block, size, true);
}

/* A chunk that outgrows the arena is copied once, to a mapping that can go on growing for free. One whose pages are to
 * be renewed moves to shrink, as its tail would otherwise be passed on as it is. */
static void *resize_chunk(void *block, struct identity identity, size_t size, size_t wanted) {
    if (size < identity.usable_size && chunk_of(block)->size_and_state & CHUNK_TO_RENEW) return NULL;
    if (size > identity.usable_size && (wanted >= CHUNK_MAX - UNIT_SIZE || large_suits(wanted, GRANULE))) return NULL;
    return shard_resize_chunk(chunk_of(block), chunk_size_for(size), chunk_size_for(wanted)) ? block : NULL;
}

void *slow_resize(void *block, struct identity identity, size_t size) {
    if (identity.tier == SMALL || size > REQUEST_MAX) return NULL;
    size_t wanted = with_headroom(identity.usable_size, size);
    return (identity.tier == LARGE ? resize_large : resize_chunk)(block, identity, size, wanted);
}

static void *allocate_for_move(size_t size, void *block) {
    (void)block;
    return slow_allocate(size, GRANULE, false);
}

void *slow_reallocate(void *block, size_t size) {
    struct identity identity = identify(block, USE_OF_FREED);
    if (UNLIKELY(identity.tier == NOT_OURS)) return owner_of_foreign(block).realloc(block, size);
    size_t old_size = identity.usable_size;
    void *result = still_fits(identity, size) ? block : slow_resize(block, identity, size);
    if (!result)
        result = move_block(
            (struct move){block, old_size, size, with_headroom(old_size, size), allocate_for_move, slow_free});
    /* Failing has given the caches up, which may have made room in place. Shrinking never fails. */
    if (!result) result = slow_resize(block, identity, size);
    return !result && size <= old_size ? block : result;
}

size_t slow_usable_size(void *block) {
    struct identity identity = identify(block, USE_OF_FREED);
    return identity.tier == NOT_OURS ? owner_of_foreign(block).usable_size(block) : identity.usable_size;
}

static size_t with_own_cache(size_t (*reclaim)(struct thread_cache *cache)) {
    struct thread_cache *cache = cache_enter();
    size_t released = reclaim(cache);
    if (cache) cache_end(cache);
    return released;
}

size_t slow_give_up_caches(void) {
    return with_own_cache(reclaim_everything);
}

size_t slow_trim(void) {
    return with_own_cache(reclaim_on_request);
}
