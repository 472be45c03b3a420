#include "heap/guard/guard.h"

#include "heap/guard/holding.h"
#include "heap/guard/trailer.h"
#include "heap/large/large.h"
#include "os/valgrind.h"

/* Bytes of freed blocks held back: about what memcheck's own allocator holds. */
#define HELD_MAX (16 * MIB)

/* Without it memcheck does the checking, and reports a stray write where it happens. */
static bool checks_contents;

bool guard_start(bool full_checks) {
    checks_contents = full_checks;
    return full_checks || valgrind_tool == MEMCHECK;
}

static void release_beyond(struct thread_cache *cache, size_t bytes) {
    for (void *block; (block = holding_take_beyond(bytes));) {
        struct identity identity = identify(block, DOUBLE_FREE);
        if (checks_contents) poison_verify(block, identity.usable_size);
        tiers_free(cache, block, identity);
    }
}

void guard_release_held(struct thread_cache *cache) {
    release_beyond(cache, 0);
}

/* Poison is checked on reuse, so early reuse finds a fault sooner. memcheck sees one only until the block is reused. */
static void *reuse_held(size_t padded, size_t alignment) {
    void *block = valgrind_tool != MEMCHECK && alignment == GRANULE ? holding_take(padded) : NULL;
    if (block) poison_verify(block, identify(block, DOUBLE_FREE).usable_size);
    return block;
}

void *guard_allocate(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes) {
    if (size > REQUEST_MAX) return NULL;
    size_t padded = holding_round_up(size + GUARD_OVERHEAD);
    void *block = reuse_held(padded, alignment);
    if (!block) block = tiers_allocate(cache, padded, alignment, zeroes);
    if (!block) {
        guard_release_held(cache);
        block = tiers_allocate(cache, size + GUARD_OVERHEAD, alignment, zeroes);
    }
    if (block) trailer_seal(block, identify(block, DOUBLE_FREE).usable_size, size);
    return block;
}

size_t guard_block_size(void *block, struct identity identity) {
    return trailer_open(block, identity.usable_size, USE_OF_FREED, checks_contents);
}

/* Under memcheck a block always moves, so that a pointer kept across realloc is caught every time. */
bool guard_resize(void *block, struct identity identity, size_t size) {
    size_t room = identity.usable_size - GUARD_OVERHEAD;
    if (valgrind_tool == MEMCHECK || size > room || size < room / 2) return false;
    trailer_seal(block, identity.usable_size, size);
    return true;
}

void guard_shrink(void *block, struct identity identity, size_t size) {
    memcheck_block_resized(block, guard_block_size(block, identity), size);
    trailer_seal(block, identity.usable_size, size);
}

void guard_free(struct thread_cache *cache, void *block, struct identity identity) {
    trailer_open(block, identity.usable_size, DOUBLE_FREE, checks_contents);
    if (identity.tier == LARGE) {
        large_free(block, false); /* any later access faults */
        return;
    }
    if (checks_contents) poison_fill(block, identity.usable_size);
    holding_add(block, identity.usable_size);
    release_beyond(cache, footprint.limit ? min_size(HELD_MAX, footprint.limit / 8) : HELD_MAX);
}
