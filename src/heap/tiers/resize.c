#include "heap/tiers/resize.h"

#include "heap/large/large.h"

static void *resize_large(void *block, size_t size, size_t wanted) {
    if (size < ZONE_SIZE) return NULL;
    void *resized = large_resize(block, wanted);
    return resized || wanted == size ? resized : large_resize(block, size);
}

/* A chunk that outgrows the arenas is copied once, to a mapping that can go on growing for free. */
static void *resize_medium(void *block, struct identity identity, size_t size, size_t wanted) {
    if (size > identity.usable_size && wanted >= min_size(large_threshold(), CHUNK_MAX)) return NULL;
    return arenas_resize(chunk_of(block), chunk_size_for(size), chunk_size_for(wanted)) ? block : NULL;
}

void *resize_without_copying(struct thread_cache *cache, void *block, struct identity identity, size_t size) {
    if (identity.tier == SMALL || size > REQUEST_MAX) return NULL;
    size_t wanted = with_headroom(identity, size);
    void *resized =
        identity.tier == LARGE ? resize_large(block, size, wanted) : resize_medium(block, identity, size, wanted);
    tiers_finish_slow_call(cache);
    return resized;
}
