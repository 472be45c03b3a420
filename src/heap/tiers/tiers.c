#include "heap/tiers/tiers.h"

#include "heap/large/large.h"
#include "heap/pages/pages.h"
#include "heap/small/depot.h"

/* A slab starts on a unit, so every block of a class is aligned to each power of two that divides its size. */
static void *allocate_small(struct thread_cache *cache, size_t size_class) {
    if (!cache) {
        struct batch batch = depot_is_cold(size_class) ? (struct batch){NULL, 0} : depot_take(size_class, 1);
        if (!batch.first) return NULL;
        void *block = free_list_pop(&batch.first);
        depot_give(size_class, (struct batch){batch.first, batch.count - 1});
        return block;
    }
    struct block_list *list = &cache->small.lists[size_class];
    return list->head ? block_list_pop(list) : small_lists_refill(&cache->small, size_class);
}

static void *allocate_medium(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes) {
    if (size + alignment > CHUNK_MAX) return NULL;
    size = chunk_size_for(size);
    if (!cache) return arenas_allocate(NULL, size, alignment, zeroes);
    void *block = size <= QUICK_CHUNK_MAX ? quick_lists_take(&cache->quick, size, alignment) : NULL;
    return block ? block : quick_lists_miss(&cache->quick, size, alignment, zeroes);
}

/* Each tier falls back on the arenas, which can serve nearly any size from whatever units are free. */
static void *try_allocate(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes) {
    if (size > REQUEST_MAX || alignment > REQUEST_MAX) return NULL;
    size_t rounded = round_up(max_size(size, 1), alignment);
    void *block = NULL;
    if (rounded <= SMALL_MAX) {
        block = allocate_small(cache, class_for(rounded));
    } else if (rounded >= ZONE_SIZE && rounded >= large_threshold()) {
        block = large_allocate(size, alignment, zeroes);
    }
    if (!block) block = allocate_medium(cache, size, alignment, zeroes);
    tiers_finish_slow_call(cache);
    return block;
}

size_t tiers_give_up_caches(void) {
    thread_caches_flush();
    depots_flush();
    arenas_give_up_units();
    size_t released = retention_release_all();
    pages_unmap_clean();
    return released;
}

static COLD void *allocate_under_pressure(struct thread_cache *cache, size_t size, size_t alignment,
                                          struct zeroes *zeroes) {
    if (size > REQUEST_MAX || alignment > REQUEST_MAX) return NULL;
    tiers_give_up_caches();
    void *block = try_allocate(cache, size, alignment, zeroes);
    if (block || size + alignment > CHUNK_MAX) return block;
    return arenas_allocate_anywhere(chunk_size_for(size), alignment, zeroes);
}

void *tiers_allocate(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes) {
    void *block = try_allocate(cache, size, alignment, zeroes);
    return LIKELY(block) ? block : allocate_under_pressure(cache, size, alignment, zeroes);
}

/* On a list, a block of a thinned slab would come back to the slow path again and again. */
static void free_small(struct thread_cache *cache, void *block, size_t size_class) {
    if (!cache || LOAD(&known_unit_at(block)->is_thinned)) {
        depot_put_back(size_class, block);
    } else if (--cache->small.lists[size_class].room < 0) {
        small_lists_overflow(&cache->small, size_class, block);
    } else {
        free_list_push(&cache->small.lists[size_class].head, block);
    }
}

void tiers_free(struct thread_cache *cache, void *block, struct identity identity) {
    if (identity.tier == SMALL) {
        free_small(cache, block, class_for(identity.usable_size));
    } else if (identity.tier == LARGE) {
        large_free(block, true);
    } else if (!cache) {
        arenas_free(chunk_of(block));
    } else if (!quick_lists_put(&cache->quick, chunk_of(block))) {
        quick_lists_spill(&cache->quick, chunk_of(block));
    }
    tiers_finish_slow_call(cache);
}

size_t tiers_trim(void) {
    return tiers_give_up_caches() + depots_discard_free_pages() + arenas_discard_free_pages();
}
