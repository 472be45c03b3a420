#include "heap/modes/guard.h"

#include "heap/modes/delayed_free.h"
#include "heap/modes/modes.h"
#include "heap/modes/trailer.h"
#include "heap/pages/footprint.h"
#include "heap/shards/large.h"
#include "heap/slow/settings.h"
#include "heap/slow/slow_path.h"

/* Bytes of freed blocks held back: about what memcheck's own allocator holds. */
#define HELD_MAX (16 * MIB)

/* Without it memcheck does the checking, and reports a stray write where it happens. */
static bool checks_contents(void) {
    return settings.options.full_checks;
}

static void release_beyond(size_t bytes) {
    for (void *block; (block = delayed_free_take_beyond(bytes));) {
        if (checks_contents()) poison_verify(block, identify(block, DOUBLE_FREE).usable_size);
        slow_free(block);
    }
}

void guard_release_held(void) {
    memcheck_pause();
    release_beyond(0);
    memcheck_resume();
}

/* Poison is checked on reuse, so early reuse finds a fault sooner. memcheck sees one only until the block is reused. */
static void *reuse_held(size_t padded, size_t alignment, bool zeroed) {
    void *block = valgrind_tool != MEMCHECK && alignment == GRANULE ? delayed_free_take(padded) : NULL;
    if (!block) return NULL;
    poison_verify(block, identify(block, DOUBLE_FREE).usable_size);
    uint8_t perturb_byte = LOAD(&settings.perturb_byte);
    return zeroed || perturb_byte ? memset(block, zeroed ? 0 : (uint8_t)~perturb_byte, padded) : block;
}

void guard_block(void *block, size_t size, bool is_zeroed) {
    memcheck_pause();
    trailer_seal(block, identify(block, DOUBLE_FREE).usable_size, size);
    memcheck_block_allocated(block, size, is_zeroed);
    memcheck_resume();
}

static void *allocate(size_t size, size_t alignment, bool zeroed) {
    if (size > REQUEST_MAX) return NULL;
    memcheck_pause();
    size_t padded = delayed_free_round_up(size + GUARD_OVERHEAD);
    void *block = reuse_held(padded, alignment, zeroed);
    if (!block) block = slow_allocate(padded, alignment, zeroed);
    if (!block) {
        release_beyond(0);
        block = slow_allocate(size + GUARD_OVERHEAD, alignment, zeroed);
    }
    if (block) guard_block(block, size, zeroed);
    memcheck_resume();
    return block;
}

static void free_block(void *block) {
    memcheck_block_freed(block);
    memcheck_pause();
    struct identity identity = identify(block, DOUBLE_FREE);
    if (identity.tier != NOT_OURS) trailer_open(block, identity.usable_size, DOUBLE_FREE, checks_contents());
    if (identity.tier == NOT_OURS) {
        slow_free(block);
    } else if (identity.tier == LARGE) {
        large_free(block, false); /* any later access faults */
    } else {
        if (checks_contents()) poison_fill(block, identity.usable_size);
        delayed_free_add(block, identity.usable_size);
        release_beyond(min_size(HELD_MAX, footprint.limit / 8));
    }
    memcheck_resume();
}

/* The size that was asked for. */
static size_t usable_size(void *block) {
    memcheck_pause();
    struct identity identity = identify(block, USE_OF_FREED);
    size_t size = identity.tier == NOT_OURS
                      ? slow_usable_size(block)
                      : trailer_open(block, identity.usable_size, USE_OF_FREED, checks_contents());
    memcheck_resume();
    return size;
}

void *guard_shrink_in_place(void *block, size_t size) {
    if (!settings.is_guarded) return block;
    memcheck_pause();
    memcheck_block_resized(block, usable_size(block), size);
    trailer_seal(block, identify(block, USE_OF_FREED).usable_size, size);
    memcheck_resume();
    return block;
}

static void *allocate_for_move(size_t size, void *block) {
    (void)block;
    return allocate(size, GRANULE, false);
}

/* Under memcheck a block always moves, so that a pointer kept across realloc is caught every time. */
static void *resize(void *block, struct identity identity, size_t size) {
    size_t old_size = usable_size(block);
    size_t room = identity.usable_size - GUARD_OVERHEAD;
    if (valgrind_tool != MEMCHECK && size <= room && size >= room / 2) {
        trailer_seal(block, identity.usable_size, size);
        return block;
    }
    void *moved = move_block((struct move){block, old_size, size, size, allocate_for_move, free_block});
    return !moved && size <= old_size ? guard_shrink_in_place(block, size) : moved;
}

static void *reallocate(void *block, size_t size) {
    memcheck_pause();
    struct identity identity = identify(block, USE_OF_FREED);
    void *result = identity.tier == NOT_OURS ? slow_reallocate(block, size) : resize(block, identity, size);
    memcheck_resume();
    return result;
}

void guard_start(void) {
    static const struct mode guard = {allocate,
                                      free_block,
                                      reallocate,
                                      usable_size,
                                      .trim = guard_release_held,
                                      .visit_locks = delayed_free_visit_lock};
    settings.is_guarded = checks_contents() || valgrind_tool == MEMCHECK;
    if (settings.is_guarded) modes_install(GUARD, &guard, NULL);
}
