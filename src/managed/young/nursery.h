/* A mutator's nursery: units that it holds, through which the inline allocator bumps a pointer. The slow path zeroes
 * one piece at a time, just before it is used, and notes where it begins, so that a short walk finds the young object
 * around any address.
 *
 * An object that a collection may not move becomes old where it is, and the nursery flows round it. A unit with many
 * such residents joins the old generation, and an empty one takes its place, unless the heap is too large already. */
#pragma once

#include "managed/space/units.h"

/* Bytes, which take two or three milliseconds to copy. */
#define SURVIVORS_MAX (4 * MIB + 256 * KIB)

/* With more residents a unit is crowded: its holes are too short to be worth the slow path, if memory is to spare. */
#define RESIDENTS_MAX 32

/* No piece is longer than the longest small object, so the inline allocator needs no other test for a large one. */
#define PIECE_CELLS SMALL_CELLS_MAX

static inline bool is_crowded(const struct managed_unit *unit) {
    return unit->resident_count > RESIDENTS_MAX;
}

void nursery_init(struct mutator *mutator);

/* Whether one of its units is sure to stay, whatever the size of the heap. */
bool nursery_may_keep(const struct managed_unit *unit);

/* How much of the heap the nursery may take to find room. */
enum nursery_effort { UP_TO_ITS_SIZE, ANY_HOLE };

/* Zeroed room for a small object. Null if the nursery is full, or memory is short. */
char *nursery_take(struct mutator *mutator, size_t cells, enum nursery_effort effort);

/* Notes how far the open piece has been filled, for the next two. */
void nursery_note_cursor(struct mutator *mutator);

/* The object around an address in the mutator's pieces, or null. None may have moved. The second ends a series of
 * those. */
char *nursery_object_around(const struct mutator *mutator, uintptr_t address);
void nursery_end_search(struct mutator *mutator);

/* Visits each object in a unit's pieces, moved or not. */
void nursery_visit_objects(struct managed_unit *unit, void (*visit)(char *object, void *context), void *context);

/* Enters a young object in the side table, with its header in an old state already. Returns its cells. */
ALWAYS_INLINE size_t nursery_note_resident(const char *object, uintptr_t header, uint8_t colour) {
    paint(object, small_cells_in(header), colour);
    unit_of_object(object)->resident_count++;
    return small_cells_in(header);
}

static inline struct extent *last_piece_of(struct managed_unit *unit) {
    return &unit->pieces[unit->piece_count - 1];
}

/* Bytes that the open piece has had room for, and so about what is allocated from one slow call to the next. */
static inline size_t nursery_piece_size(const struct mutator *mutator) {
    struct managed_unit *unit = mutator->nursery.lane.unit;
    return unit ? mutator->nursery.piece_end - (uintptr_t)object_at(unit, last_piece_of(unit)->start) : 0;
}

/* Bytes that are likely to survive of what the nursery holds so far. */
static inline size_t nursery_likely_survivors(const struct nursery *nursery) {
    return nursery->expected_survivors * nursery->used_count / (nursery->size / UNIT_SIZE);
}

/* A minor collection ends with the first and the last of these, which make all of it free and choose its next size. In
 * between, aging may put young objects back: in a new unit, or in one of its own that it may keep. */
void nursery_empty(struct mutator *mutator);
void nursery_add_used(struct mutator *mutator, struct managed_unit *unit);
void nursery_keep_used(struct mutator *mutator, struct managed_unit *unit);
void nursery_resize(struct mutator *mutator, size_t copied_bytes, size_t root_bytes);

/* Gives back every unit of a nursery that is empty. */
void nursery_give_up(struct mutator *mutator);
