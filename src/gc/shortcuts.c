#include "gc/shortcuts.h"

#include "gc/allocate.h"
#include "gc/exempt.h"
#include "gc/finalizers.h"
#include "heap/heap.h"
#include "heap/slow/resize.h"

/* Null on a miss, which leaves an announced caller for the slow path. */
ALWAYS_INLINE void *try_allocate(size_t size, const void *return_address) {
    void *block =
        LIKELY(code_is_surely_plain(announced_caller_or(return_address))) ? gc_try_allocate(size, ALLOCATED) : NULL;
    if (LIKELY(block)) allocation_caller = 0;
    return block;
}

static void *allocate(size_t size, bool zeroed) {
    void *block = try_allocate(size, __builtin_return_address(0));
    return LIKELY(block) ? block : heap_allocate_through_modes(size, zeroed);
}

/* Null unless the address starts a live small block of malloc's kind. Whatever looks wrong is left for the slow path to
 * name. */
ALWAYS_INLINE struct collected_slab *slab_of_plain_block(const void *block) {
    struct collected_slab *slab = collected_slab_in(unit_at(block));
    return LIKELY(slab && is_block_start(block, slab->reciprocal) &&
                  *slab_block_around(slab, block).state == ALLOCATED && finalizers_count() == 0)
               ? slab
               : NULL;
}

ALWAYS_INLINE void free_in(struct collected_slab *slab, void *block) {
    size_t index = slab_index_of(block, slab->reciprocal);
    size_t size = slab->block_size;
    if (cursor_take_back(&fast_cursors->of_class[size / GRANULE - 1], slab, index)) {
        slab_free_block(slab, index, block);
        zero_small_block(block, size);
    } else if (LIKELY(LOAD(&slab->offered) & part_with(slab, index))) {
        slab_free_block(slab, index, block);
    } else {
        heap_free_through_modes(block);
    }
}

static void free_block(void *block) {
    struct collected_slab *slab = slab_of_plain_block(block);
    LIKELY(slab) ? free_in(slab, block) : heap_free_through_modes(block);
}

static void *allocate_for_move(size_t size, void *block) {
    (void)block;
    return gc_try_allocate(size, ALLOCATED);
}

static void *reallocate(void *block, size_t size) {
    struct collected_slab *slab = slab_of_plain_block(block);
    if (LIKELY(slab && size > 0 && code_is_surely_plain((uintptr_t)__builtin_return_address(0)))) {
        size_t old_size = slab->block_size - 1U;
        if (still_fits((struct identity){SMALL, old_size}, size)) return block;
        void *moved = move_block((struct move){block, old_size, size, size, allocate_for_move, free_block});
        if (LIKELY(moved)) return moved;
    }
    return heap_reallocate_through_modes(block, size);
}

static size_t usable_size(void *block) {
    struct collected_slab *slab = collected_slab_in(unit_at(block));
    return LIKELY(slab && is_block_start(block, slab->reciprocal)) ? slab->block_size - 1U
                                                                   : heap_usable_size_through_modes(block);
}

const struct shortcuts collector_shortcuts = {allocate, free_block, reallocate, usable_size};
