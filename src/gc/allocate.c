#include "gc/allocate.h"

#include <errno.h>
#include <string.h>

#include "gc/collect.h"
#include "gc/finalizers.h"
#include "gc/roots/client.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "heap/modes/guard.h"
#include "heap/modes/modes.h"
#include "heap/modes/trailer.h"
#include "heap/slow/resize.h"
#include "heap/slow/slow_path.h"
#include "heap/startup.h"
#include "os/memory.h"

/* An allocation sweeps at most so many slabs and adopted blocks, and more if it is long: enough to outpace it many
 * times over, in some tens of microseconds. */
#define SWEEP_STEPS 64
#define BYTES_PER_SWEEP_STEP 512

static SPARSE struct cursors no_cursors;

THREAD_LOCAL struct cursors *fast_cursors = &no_cursors;

/* Null for a thread that is exiting, or if memory is short. */
static struct cursors *own_cursors(void) {
    struct thread_cache *cache = heap_attach_thread();
    if (!cache) return NULL;
    if (!cache->mode_states[COLLECTOR]) cache->mode_states[COLLECTOR] = cursors_make();
    if (cache->mode_states[COLLECTOR] && !settings.is_guarded) fast_cursors = cache->mode_states[COLLECTOR];
    return cache->mode_states[COLLECTOR];
}

void gc_end_thread(void *cursors) {
    fast_cursors = &no_cursors;
    cursors_discard(cursors);
}

size_t gc_padding(void) {
    return settings.is_guarded ? 0 : 1;
}

/* Returns whether there is more to sweep. */
static bool sweep_for(size_t bytes) {
    for (size_t steps = SWEEP_STEPS + bytes / BYTES_PER_SWEEP_STEP; steps > 0; steps--) {
        if (!pacing_is_over_target(bytes) && !pacing_is_overdue()) return true;
        if (!space_sweep_some()) return false;
    }
    return true;
}

/* Returns whether a collection has ended. */
static bool sweep_or_collect(size_t bytes) {
    if (collect_keep_pace(bytes)) return true;
    return !sweep_for(bytes) && (pacing_is_due(bytes) || pacing_is_overdue()) && collect(BECAUSE_DUE);
}

void gc_make_room(size_t bytes) {
    if (sweep_or_collect(bytes)) sweep_for(bytes);
    pacing_note_allocated(bytes);
}

static bool renew_lease(struct cursor *cursor, size_t size_class) {
    collect_keep_pace(0);
    if (pacing_is_overdue() || pacing_has_surplus()) {
        sweep_or_collect(0);
        budget_settle_pages();
    }
    if (cursor_renew(cursor, size_class)) return true;
    if (sweep_or_collect(UNIT_SIZE)) sweep_for(UNIT_SIZE);
    while (!cursor_renew(cursor, size_class)) {
        if (!slab_classes_grow(size_class)) return false;
        budget_settle_pages();
    }
    return true;
}

static void *take_from(struct cursor *cursor, size_t size_class, block_state state) {
    while (!cursor_advance(cursor)) {
        if (!renew_lease(cursor, size_class)) return NULL;
    }
    if (state & CUSTOM) slab_classes_expect_custom(cursor->lease.slab);
    return cursor_take(cursor, class_size(size_class), state);
}

static NOINLINE void *take_without_cursors(size_t size_class, block_state state) {
    struct cursor cursor = {0};
    void *block = take_from(&cursor, size_class, state);
    cursor_drop(&cursor);
    return block;
}

static void *allocate_small(size_t size, size_t size_class, block_state state) {
    struct cursors *cursors = own_cursors();
    void *block = cursors ? take_from(&cursors->of_class[size_class - 1], size_class, state)
                          : take_without_cursors(size_class, state);
    if (block && settings.is_guarded) trailer_seal(block, class_size(size_class), size);
    return block;
}

static NOINLINE void *allocate_and_adopt(size_t size, size_t alignment, block_state state) {
    size = max_size(size + gc_padding(), settings.is_guarded ? SMALL_MAX + 1 - GUARD_OVERHEAD : SMALL_MAX + 1);
    memcheck_pause();
    heap_attach_thread();
    gc_make_room(size);
    bool may_be_dirty = gc_client && (state & (NO_SCAN | CUSTOM)) == NO_SCAN;
    char *block = ordinary_allocate(size, alignment, !may_be_dirty);
    if (block) {
        memset(block + size, 0, ordinary_usable_size(block) - size);
        space_adopt(block, state);
    }
    memcheck_resume();
    return block;
}

/* valgrind knows only of ordinary blocks, so under it every block is adopted. */
static void *try_allocate(size_t size, size_t alignment, block_state state) {
    size_t rounded = round_up(size + (settings.is_guarded ? GUARD_OVERHEAD : 1), alignment);
    if (rounded > SMALL_MAX || valgrind_tool) return allocate_and_adopt(size, alignment, state);
    return allocate_small(size, class_for(rounded), state);
}

static COLD void *allocate_under_pressure(size_t size, size_t alignment, block_state state) {
    collect(BECAUSE_ASKED);
    memcheck_pause();
    slow_give_up_caches();
    pages_unmap_clean();
    memcheck_resume();
    return try_allocate(size, alignment, state);
}

void *gc_allocate(size_t size, size_t alignment, block_state state) {
    void *block = NULL;
    if (size <= REQUEST_MAX && alignment <= REQUEST_MAX) {
        block = try_allocate(size, alignment, state);
        if (UNLIKELY(!block)) block = allocate_under_pressure(size, alignment, state);
    }
    if (UNLIKELY(!block)) errno = ENOMEM;
    return block;
}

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
    struct watch *watch = finalizers_detach(address);
    if (UNLIKELY(watch)) finalizers_reattach(watch, NULL);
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
    struct watch *watch = finalizers_detach(address);
    *result = resize(block, size);
    if (UNLIKELY(watch)) finalizers_reattach(watch, *result ? *result : address);
    return true;
}

bool gc_usable_size(void *address, size_t *result) {
    struct collected_block block = space_block_at(address);
    if (block.state) *result = size_for_program(block);
    return block.state;
}
