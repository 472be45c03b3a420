#include "heap/tiers/mapping_cache.h"

#include "heap/base/address_map.h"
#include "heap/pages/footprint.h"
#include "os/memory.h"

/* Bytes unmapped in one system call. Other threads' page faults and mappings can get in between two. */
#define UNMAP_MAX (64 * MIB)

void mapping_release(struct mapping mapping) {
    for (size_t left = mapping.size, part; left > 0; left -= part) {
        part = (left - 1) % UNMAP_MAX + 1;
        os_unmap(mapping.start + left - part, part);
    }
    footprint_shrink(mapping.size);
}

static bool continues(struct mapping first, struct mapping second) {
    return first.lineage == second.lineage && first.start + first.size == second.start;
}

/* Takes the first `size` bytes of a cached mapping in whole zones, or all of it if less than a zone would be left. */
static struct mapping take_front(struct mapping_cache *cache, struct mapping *cached, size_t size) {
    struct mapping front = *cached;
    if (size < cached->size && round_up(size, ZONE_SIZE) + ZONE_SIZE <= cached->size) {
        front.size = round_up(size, ZONE_SIZE);
        cached->start += front.size;
        cached->size -= front.size;
    } else {
        for (cache->count--; cached < cache->mappings + cache->count; cached++)
            cached[0] = cached[1];
    }
    cache->idle.bytes -= front.size;
    return front;
}

static struct mapping join(struct mapping first, struct mapping second) {
    first.size += second.size;
    if (first.magnitude != second.magnitude) first.magnitude = 0;
    return first;
}

struct mapping mapping_cache_put(struct mapping_cache *cache, struct mapping mapping) {
    for (size_t index = cache->count; index-- > 0;) {
        struct mapping *cached = &cache->mappings[index];
        if (continues(*cached, mapping)) {
            mapping = join(take_front(cache, cached, SIZE_MAX), mapping);
        } else if (continues(mapping, *cached)) {
            mapping = join(mapping, take_front(cache, cached, SIZE_MAX));
        }
    }
    struct mapping evicted = {0};
    if (cache->count == MAPPING_CACHE_CAPACITY) evicted = mapping_cache_evict(cache, SIZE_MAX);
    cache->mappings[cache->count++] = mapping;
    cache->idle.bytes += mapping.size;
    return evicted;
}

static struct mapping take(struct mapping_cache *cache, struct mapping *cached, size_t size) {
    struct mapping mapping = cached ? take_front(cache, cached, size) : (struct mapping){0};
    idle_remove(&cache->idle, 0);
    return mapping;
}

static bool fits_better(size_t candidate, size_t best, size_t size) {
    return best < size ? candidate > best : candidate >= size && candidate <= best;
}

struct mapping mapping_cache_take(struct mapping_cache *cache, size_t size, size_t alignment, uint64_t magnitudes) {
    struct mapping *best = NULL;
    for (struct mapping *cached = cache->mappings; cached < cache->mappings + cache->count; cached++) {
        bool may_move = alignment <= os_page_size() || cached->size >= size;
        if (may_move && is_aligned(cached->start, alignment) && magnitudes & bit(cached->magnitude) &&
            (!best || fits_better(cached->size, best->size, size)))
            best = cached;
    }
    return take(cache, best, size);
}

struct mapping mapping_cache_evict(struct mapping_cache *cache, size_t bytes) {
    return take(cache, cache->count > 0 ? cache->mappings : NULL, bytes);
}

bool mapping_cache_extend(struct mapping_cache *cache, struct mapping *mapping, size_t size) {
    size_t missing = size - mapping->size;
    for (struct mapping *cached = cache->mappings; cached < cache->mappings + cache->count; cached++) {
        if (!continues(*mapping, *cached) || cached->size < missing) continue;
        mapping->size += take(cache, cached, missing).size;
        return true;
    }
    return false;
}

const char *mapping_cache_check(const struct mapping_cache *cache) {
    size_t bytes = 0;
    for (const struct mapping *mapping = cache->mappings; mapping < cache->mappings + cache->count; mapping++) {
        const struct map_entry *entry = map_entry_at(mapping->start);
        REQUIRE(!entry || bytes_between(mapping->start, LOAD(&entry->large_start)) >= mapping->size,
                "a cached mapping is also a live block");
        REQUIRE(mapping->size >= ZONE_SIZE && !unit_at(mapping->start), "a cached mapping is misshapen");
        for (const struct mapping *other = cache->mappings; other < cache->mappings + cache->count; other++) {
            REQUIRE(other == mapping || bytes_between(mapping->start, other->start) >= mapping->size,
                    "cached mappings overlap");
            REQUIRE(!continues(*mapping, *other), "two cached pieces of one mapping touch");
        }
        bytes += mapping->size;
    }
    REQUIRE(bytes == cache->idle.bytes, "the cached mappings do not add up to their total");
    return NULL;
}
