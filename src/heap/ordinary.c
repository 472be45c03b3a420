#include "heap/ordinary.h"

#include <errno.h>
#include <string.h>

#include "heap/guard/guard.h"
#include "heap/startup.h"
#include "heap/tiers/resize.h"
#include "os/next_heap.h"
#include "os/valgrind.h"

static void zero_all_but(char *block, size_t size, struct zeroes zeroes) {
    char *end = block + size;
    if (zeroes.start >= zeroes.end || zeroes.start >= end) {
        memset(block, 0, size);
        return;
    }
    memset(block, 0, bytes_between(block, zeroes.start));
    if (zeroes.end < end) memset(zeroes.end, 0, bytes_between(zeroes.end, end));
}

static void *allocate(struct thread_cache *cache, size_t size, size_t alignment, bool zeroed) {
    struct zeroes zeroes = {NULL, NULL};
    void *block =
        (settings.is_guarded ? guard_allocate : tiers_allocate)(cache, size, alignment, zeroed ? &zeroes : NULL);
    if (!block) return NULL;
    uint8_t perturb_byte = LOAD(&settings.perturb_byte);
    if (zeroed) {
        zero_all_but(block, size, zeroes);
    } else if (perturb_byte) {
        memset(block, (uint8_t)~perturb_byte, size);
    }
    if (settings.is_guarded) memcheck_block_allocated(block, size, zeroed);
    return block;
}

static void release(struct thread_cache *cache, void *block, struct identity identity) {
    if (settings.is_guarded) {
        guard_free(cache, block, identity);
        return;
    }
    uint8_t perturb_byte = LOAD(&settings.perturb_byte);
    if (perturb_byte && identity.tier != LARGE) memset(block, perturb_byte, identity.usable_size);
    tiers_free(cache, block, identity);
}

static void *or_out_of_memory(void *block) {
    if (!block) errno = ENOMEM;
    return block;
}

static struct next_heap owner_of_foreign(const void *block) {
    struct next_heap heap;
    if (!is_aligned(block, GRANULE)) report_misuse(INTERIOR_POINTER, block);
    if (!os_find_next_heap(&heap)) report_misuse(INVALID_POINTER, block);
    return heap;
}

void *ordinary_allocate(size_t size, size_t alignment, bool zeroed) {
    struct thread_cache *cache = heap_enter();
    memcheck_pause();
    void *block = allocate(cache, size, alignment, zeroed);
    memcheck_resume();
    return or_out_of_memory(block);
}

void ordinary_free(void *block) {
    struct thread_cache *cache = heap_enter();
    memcheck_block_freed(block);
    memcheck_pause();
    struct identity identity = identify(block, DOUBLE_FREE);
    if (identity.tier != NOT_OURS) release(cache, block, identity);
    memcheck_resume();
    if (identity.tier == NOT_OURS) owner_of_foreign(block).free(block);
}

static size_t size_for_program(void *block, struct identity identity) {
    return settings.is_guarded ? guard_block_size(block, identity) : identity.usable_size;
}

static void *resize(struct thread_cache *cache, void *block, struct identity identity, size_t size) {
    if (settings.is_guarded) return guard_resize(block, identity, size) ? block : NULL;
    return still_fits(identity, size) ? block : resize_without_copying(cache, block, identity, size);
}

void *ordinary_shrink_in_place(void *block, size_t size) {
    memcheck_pause();
    if (settings.is_guarded) guard_shrink(block, identify(block, USE_OF_FREED), size);
    memcheck_resume();
    return block;
}

static void *reallocate(struct thread_cache *cache, void *block, struct identity identity, size_t size) {
    size_t old_size = size_for_program(block, identity);
    void *resized = resize(cache, block, identity, size);
    if (resized) return resized;

    size_t wanted = settings.is_guarded ? size : with_headroom(identity, size);
    void *moved = allocate(cache, wanted, GRANULE, false);
    if (!moved && wanted > size) moved = allocate(cache, size, GRANULE, false);
    if (!moved) {
        /* Failing has given the caches up, which may have made room in place. */
        resized = resize(cache, block, identity, size);
        return !resized && size <= old_size ? ordinary_shrink_in_place(block, size) : resized;
    }
    memcpy(moved, block, min_size(size, old_size));
    memcheck_block_freed(block);
    release(cache, block, identity);
    return moved;
}

void *ordinary_reallocate(void *block, size_t size) {
    struct thread_cache *cache = heap_enter();
    memcheck_pause();
    struct identity identity = identify(block, USE_OF_FREED);
    void *result = identity.tier == NOT_OURS ? NULL : reallocate(cache, block, identity, size);
    memcheck_resume();
    return identity.tier == NOT_OURS ? owner_of_foreign(block).realloc(block, size) : or_out_of_memory(result);
}

size_t ordinary_usable_size(void *block) {
    heap_start();
    memcheck_pause();
    struct identity identity = identify(block, USE_OF_FREED);
    size_t size = identity.tier == NOT_OURS ? 0 : size_for_program(block, identity);
    memcheck_resume();
    return identity.tier == NOT_OURS ? owner_of_foreign(block).usable_size(block) : size;
}
