#include "gc/explicit.h"

#include <string.h>

#include "gc/allocate.h"
#include "gc/space/space.h"
#include "gc/watches.h"
#include "heap/modes/guard.h"
#include "heap/modes/modes.h"
#include "heap/modes/trailer.h"
#include "heap/slow/resize.h"
#include "heap/startup.h"
#include "os/memory.h"

static bool is_small(struct collected_block block) {
    return block.size <= SMALL_MAX;
}

/* No block for one that is not collected. */
ALWAYS_INLINE struct collected_block identify_collected(void *address, enum misuse if_freed) {
    struct collected_slab *slab = collected_slab_in(unit_at(address));
    struct collected_block block;
    if (LIKELY(slab)) {
        block = slab_block_around(slab, address);
        if (UNLIKELY(block.start != address)) report_misuse(INTERIOR_POINTER, address);
    } else {
        block = space_block_at(address);
    }
    if (UNLIKELY(block.state && !(*block.state & ALLOCATED))) report_misuse(if_freed, address);
    return block;
}

static size_t size_for_program(struct collected_block block) {
    if (LIKELY(!settings.is_guarded)) return block.size - gc_padding();
    return is_small(block) ? trailer_open(block.start, block.size, USE_OF_FREED, true)
                           : ordinary_usable_size(block.start);
}

static void free_small(struct collected_block block) {
    if (UNLIKELY(settings.is_guarded)) {
        trailer_open(block.start, block.size, DOUBLE_FREE, true);
        poison_fill(block.start, block.size);
    }
    slab_classes_free(block.start);
}

static void release(struct collected_block block) {
    if (LIKELY(is_small(block))) {
        free_small(block);
        return;
    }
    space_disown(block);
    ordinary_free(block.start);
}

bool gc_free(void *address) {
    struct collected_block block = identify_collected(address, DOUBLE_FREE);
    if (!block.state) return false;
    struct watch *watch = watches_detach(address);
    if (UNLIKELY(watch)) watches_reattach(watch, NULL);
    release(block);
    return true;
}

/* While it is disowned the block is a root, wherever it is on its way to. */
static void *resize_adopted(struct collected_block block, size_t size, block_state state) {
    size_t old_size = size_for_program(block);
    gc_make_room(excess_over(size, old_size));
    space_disown(block);
    char *resized = ordinary_reallocate(block.start, size + gc_padding());
    size_t new_size = resized ? ordinary_usable_size(resized) : 0;
    if (new_size > old_size) os_zero(resized + old_size, new_size - old_size);
    space_adopt(resized ? resized : block.start, state);
    return resized;
}

static void *shrink_in_place(struct collected_block block, size_t size) {
    if (!is_small(block)) return guard_shrink_in_place(block.start, size);
    if (settings.is_guarded) trailer_seal(block.start, block.size, size);
    return block.start;
}

static block_state state_of(struct collected_block block) {
    return (block_state)unmarked_states(*block.state);
}

static void *allocate_like(size_t size, void *block) {
    block_state state = state_of(identify_collected(block, USE_OF_FREED));
    void *moved = gc_try_allocate(size, state);
    return moved ? moved : gc_allocate(size, GRANULE, state);
}

static void release_moved(void *block) {
    release(identify_collected(block, USE_OF_FREED));
}

static void *move(struct collected_block block, size_t size) {
    size_t old_size = size_for_program(block);
    void *moved = move_block((struct move){block.start, old_size, size, size, allocate_like, release_moved});
    return !moved && size <= old_size ? shrink_in_place(block, size) : moved;
}

static void *resize(struct collected_block block, size_t size) {
    struct identity identity = {is_small(block) ? SMALL : MEDIUM, block.size - gc_padding()};
    if (!settings.is_guarded && still_fits(identity, size)) return block.start;
    void *resized = is_small(block) || size <= SMALL_MAX || size > REQUEST_MAX
                        ? NULL
                        : resize_adopted(block, size, state_of(block));
    return resized ? resized : move(block, size);
}

bool gc_reallocate(void *address, size_t size, void **result) {
    struct collected_block block = identify_collected(address, USE_OF_FREED);
    if (!block.state) return false;
    struct watch *watch = watches_detach(address);
    *result = resize(block, size);
    if (UNLIKELY(watch)) watches_reattach(watch, *result ? *result : address);
    return true;
}

bool gc_usable_size(void *address, size_t *result) {
    struct collected_block block = space_block_at(address);
    if (block.state) *result = size_for_program(block);
    return block.state;
}
