#include "managed/space/filling.h"

#include <string.h>

static bool enter_hole(struct filling *filling, struct managed_unit *unit, size_t from, size_t cells) {
    struct extent hole = side_table_find_room(unit, from, cells);
    *filling = (struct filling){object_at(unit, hole.start), object_at(unit, hole.end), unit};
    return hole.start < hole.end;
}

static void give_up(struct mutator *mutator, struct filling *filling, bool is_spent) {
    if (filling->unit) units_give(mutator, filling->unit, is_spent);
    *filling = (struct filling){NULL, NULL, NULL};
}

static bool enter_empty_unit(struct mutator *mutator, struct filling *filling) {
    struct managed_unit *unit = units_take_empty(mutator->heap);
    *filling = (struct filling){NULL, NULL, NULL};
    if (!unit) return false;
    list_append(mutator->filled_units, &unit->node);
    *filling = (struct filling){object_at(unit, 0), object_at(unit, UNIT_CELLS), unit};
    return true;
}

/* What a long object has passed over may still suit the short ones. A survivor can stay where it is, but a large object
 * has nowhere else, so every unit is tried for it. */
bool filling_advance(struct mutator *mutator, size_t which, size_t cells) {
    struct filling *filling = &mutator->fillings[which];
    struct managed_unit *unit = filling->unit;
    if (unit && enter_hole(filling, unit, cell_at(unit, filling->end), cells)) return true;
    if (mutator->filled_units) return enter_empty_unit(mutator, filling);
    give_up(mutator, filling, which == FOR_SHORT);
    unit = units_take_with_room(mutator, cells, VAIN_UNITS_MAX);
    if (!unit) unit = units_take_empty(mutator->heap);
    if (!unit && cells > SMALL_CELLS_MAX) unit = units_take_with_room(mutator, cells, SIZE_MAX);
    return unit && enter_hole(filling, unit, 0, cells);
}

char *filling_take(struct mutator *mutator, size_t cells) {
    size_t which = cells <= SHORT_CELLS_MAX ? FOR_SHORT : FOR_LONG;
    struct filling *filling = &mutator->fillings[which];
    if (!filling_has_room(filling, cells) && !filling_advance(mutator, which, cells)) return NULL;
    char *room = filling->next;
    filling->next += cells * CELL;
    return room;
}

char *filling_make_large(struct mutator *mutator, const struct pac_type *type, size_t cells) {
    bool overhangs = cells > UNIT_CELLS;
    char *object = overhangs ? units_take_overhanging(mutator->heap, cells) : filling_take(mutator, cells);
    if (!object) return NULL;
    if (!overhangs) memset(object, 0, cells * CELL - HEADER_SIZE);
    PUT(header_slot(object), cells << CELLS_SHIFT | type->managed.header_ | LARGE_OBJECT | PRIVATE);
    paint(object, cells, mutator->colour);
    if (overhangs) units_give(mutator, unit_of_object(object), false);
    return object;
}

void filling_give_up(struct mutator *mutator) {
    give_up(mutator, &mutator->fillings[FOR_SHORT], false);
    give_up(mutator, &mutator->fillings[FOR_LONG], false);
}
