#include "gc/space/cursors.h"

#include "gc/space/pacing.h"
#include "heap/base/metadata.h"

/* A lease starts at one part, so that quiet threads share a slab, and doubles until it is a whole slab. */
#define LEASE_SHIFT_MAX 6

/* Parts that a cursor stands on at once. More would be out of the first cache again by the time that they are used. */
#define OPEN_PARTS_MAX 4

static struct {
    struct lock lock;
    struct cursors *first;
} spare;

bool cursor_advance(struct cursor *cursor) {
    struct collected_slab *slab = cursor->lease.slab;
    while (!cursor->free_blocks) {
        if (!cursor->lease.unopened) return false;
        unsigned part = lowest_bit(cursor->lease.unopened);
        unsigned in_a_row = lowest_bit(~(cursor->lease.unopened >> part) | bit(OPEN_PARTS_MAX));
        unsigned count = (unsigned)min_size(in_a_row, 64U >> slab->part_shift);
        cursor->lease.unopened &= ~(low_bits(count) << part);
        cursor->block_count = (uint8_t)(count << slab->part_shift);
        size_t first = (size_t)part << slab->part_shift;
        cursor->first_block = slab->start + first * slab->block_size;
        cursor->first_state = &slab->states[first];
        cursor->free_blocks = collected_slab_prepare(slab, first, cursor->block_count);
        cursor->allocated += count_bits(cursor->free_blocks) * slab->block_size;
    }
    return true;
}

bool cursor_renew(struct cursor *cursor, size_t size_class) {
    if (cursor->allocated > 0) {
        pacing_note_allocated(cursor->allocated);
        cursor->allocated = 0;
        cursor->lease_shift += cursor->lease_shift < LEASE_SHIFT_MAX;
    }
    return slab_classes_renew(&cursor->lease, size_class, 1U << cursor->lease_shift);
}

void cursor_drop(struct cursor *cursor) {
    struct collected_slab *slab = cursor->lease.slab;
    if (cursor->free_blocks) {
        size_t first = (size_t)(cursor->first_state - slab->states);
        collected_slab_abandon(slab, first, cursor->free_blocks);
        cursor->lease.unopened |= low_bits(cursor->block_count >> slab->part_shift) << (first >> slab->part_shift);
    }
    if (slab) pacing_note_allocated(cursor->allocated);
    slab_classes_end_lease(&cursor->lease);
    *cursor = (struct cursor){0};
}

struct cursors *cursors_make(void) {
    lock_acquire(&spare.lock);
    struct cursors *cursors = spare.first;
    if (cursors) spare.first = cursors->next_spare;
    lock_release(&spare.lock);
    return cursors ? cursors : metadata_allocate(sizeof *cursors);
}

void cursors_discard(struct cursors *cursors) {
    for (struct cursor *cursor = cursors->of_class; cursor < cursors->of_class + CLASS_COUNT; cursor++)
        cursor_drop(cursor);
    lock_acquire(&spare.lock);
    cursors->next_spare = spare.first;
    spare.first = cursors;
    lock_release(&spare.lock);
}

void cursors_visit_lock(lock_visitor *visit, void *context) {
    visit(&spare.lock, context);
}
