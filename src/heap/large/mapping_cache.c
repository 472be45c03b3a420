#include "heap/large/mapping_cache.h"

#include "heap/common/address_map.h"
#include "heap/common/footprint.h"
#include "os/memory.h"

/* Mappings. Few enough to search one by one, and more than the retention budget of a heap of gigabytes holds. */
#define CAPACITY 64

/* No two cached mappings of one lineage touch, and none is a live block. */
static struct {
    struct lock lock;
    _Atomic size_t bytes; /* also read without the lock */
    size_t count;
    struct mapping mappings[CAPACITY];
} cache;
NOT_A_ROOT(cache);

void mapping_release(struct mapping mapping) {
    os_unmap(mapping.start, mapping.size);
    footprint_shrink(mapping.size);
}

static bool continues(struct mapping first, struct mapping second) {
    return first.lineage == second.lineage && first.start + first.size == second.start;
}

/* Takes the first `size` bytes of a cached mapping, or all of it if less than a zone would be left. */
static struct mapping take_front(size_t index, size_t size) {
    struct mapping *cached = &cache.mappings[index];
    struct mapping front = *cached;
    if (size + ZONE_SIZE <= cached->size) {
        front.size = size;
        cached->start += size;
        cached->size -= size;
    } else {
        *cached = cache.mappings[--cache.count];
    }
    STORE(&cache.bytes, LOAD(&cache.bytes) - front.size);
    return front;
}

static struct mapping take_whole(size_t index) {
    return take_front(index, cache.mappings[index].size);
}

void mapping_cache_put(struct mapping mapping) {
    lock_acquire(&cache.lock);
    for (size_t index = cache.count; index-- > 0;) {
        if (continues(cache.mappings[index], mapping)) {
            mapping.start = cache.mappings[index].start;
            mapping.size += take_whole(index).size;
        } else if (continues(mapping, cache.mappings[index])) {
            mapping.size += take_whole(index).size;
        }
    }
    bool has_room = cache.count < CAPACITY;
    if (has_room) {
        cache.mappings[cache.count++] = mapping;
        STORE(&cache.bytes, LOAD(&cache.bytes) + mapping.size);
    }
    lock_release(&cache.lock);
    if (!has_room) mapping_release(mapping);
    footprint_note_change();
}

static bool fits_better(size_t candidate, size_t best, size_t size) {
    return best < size ? candidate > best : candidate >= size && candidate < best;
}

static size_t best_fit(size_t size) {
    size_t best = 0;
    for (size_t index = 1; index < cache.count; index++) {
        if (fits_better(cache.mappings[index].size, cache.mappings[best].size, size)) best = index;
    }
    return best;
}

struct mapping mapping_cache_take(size_t size) {
    struct mapping mapping = {0};
    lock_acquire(&cache.lock);
    if (cache.count > 0) mapping = take_front(best_fit(size), round_up(size, ZONE_SIZE));
    lock_release(&cache.lock);
    return mapping;
}

bool mapping_cache_extend(struct mapping *mapping, size_t size) {
    size_t missing = size - mapping->size;
    lock_acquire(&cache.lock);
    for (size_t index = 0; index < cache.count && mapping->size < size; index++) {
        if (continues(*mapping, cache.mappings[index]) && cache.mappings[index].size >= missing)
            mapping->size += take_front(index, round_up(missing, ZONE_SIZE)).size;
    }
    lock_release(&cache.lock);
    return mapping->size >= size;
}

size_t mapping_cache_bytes(void) {
    return LOAD(&cache.bytes);
}

size_t mapping_cache_release(size_t bytes) {
    size_t released = 0;
    while (released < bytes) {
        struct mapping mapping = {0};
        lock_acquire(&cache.lock);
        size_t wanted = round_up(min_size(bytes - released, mapping_cache_bytes()), ZONE_SIZE);
        if (cache.count > 0) mapping = take_front(best_fit(0), wanted);
        lock_release(&cache.lock);
        if (!mapping.start) break;
        mapping_release(mapping);
        released += mapping.size;
    }
    return released;
}

void mapping_cache_visit_lock(lock_visitor *visit, void *context) {
    visit(&cache.lock, context);
}

void mapping_cache_visit_mappings(range_visitor *visit, void *context) {
    for (const struct mapping *mapping = cache.mappings; mapping < cache.mappings + cache.count; mapping++)
        visit(range_of(mapping->start, mapping->size), context);
}

const char *mapping_cache_check(void) {
    size_t bytes = 0;
    for (const struct mapping *mapping = cache.mappings; mapping < cache.mappings + cache.count; mapping++) {
        const struct map_entry *entry = map_entry_at(mapping->start);
        REQUIRE(!entry || LOAD(&entry->large_start) != mapping->start, "a cached mapping is also a live block");
        REQUIRE(mapping->size >= ZONE_SIZE && !zone_at(mapping->start), "a cached mapping is misshapen");
        for (const struct mapping *other = cache.mappings; other < cache.mappings + cache.count; other++) {
            REQUIRE(other == mapping || bytes_between(mapping->start, other->start) >= mapping->size,
                    "cached mappings overlap");
            REQUIRE(!continues(*mapping, *other), "two cached pieces of one mapping touch");
        }
        bytes += mapping->size;
    }
    REQUIRE(bytes == mapping_cache_bytes(), "the cached mappings do not add up to their total");
    return NULL;
}
