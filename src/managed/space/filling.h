/* Room for old objects: a mutator bumps a pointer through the holes of a unit that it holds. A longer object that does
 * not fit the present hole has a second unit, so that it wastes no holes that the short ones could use. */
#pragma once

#include "managed/space/units.h"

enum { FOR_SHORT, FOR_LONG };

/* Moves on to a hole with room for so many cells, which one unit can hold. False if memory is short. */
bool filling_advance(struct mutator *mutator, size_t which, size_t cells);

static inline bool filling_has_room(const struct filling *filling, size_t cells) {
    return bytes_between(filling->next, filling->end) >= cells * CELL;
}

/* Null if memory is short. The caller paints the room before it asks for more. */
char *filling_take(struct mutator *mutator, size_t cells);

/* Copies a small object there, with its header in that state, and leaves the copy's address in the original. */
ALWAYS_INLINE void move_object(char *copy, char *object, uintptr_t header, uint8_t colour) {
    size_t cells = small_cells_in(header);
    _Atomic uint8_t *side = side_of(copy);
    PUT(header_slot(copy), header);
    *(any_word *)(void *)copy = *(any_word *)(void *)object;
    PUT(side, START | colour);
    for (size_t cell = 1; cell < cells; cell++) {
        copy_cell(copy + cell * CELL, object + cell * CELL);
        PUT(side + cell, colour);
    }
    PUT(header_slot(object), (uintptr_t)copy + MOVED);
}

/* A zeroed, private large object, or null. */
char *filling_make_large(struct mutator *mutator, const struct pac_type *type, size_t cells);

/* Gives both units back. */
void filling_give_up(struct mutator *mutator);
