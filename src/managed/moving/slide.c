/* Sliding compaction with no forwarding words. The objects that begin in one group of 64 cells move together, so a unit
 * needs only one base address for each group: an object goes to its group's base, plus the cells of that group which
 * are covered before it. A group that has an object which stays has no base, and packing resumes after it. */
#include <string.h>

#include "managed/moving/relocation.h"

/* The next free cell. It never passes the group that is being placed, as that fits where it is. */
struct destination {
    struct managed_unit *unit;
    size_t cell;
};

static void place_group(const struct list *units, struct managed_unit *unit, size_t group, struct destination *next) {
    size_t start = group * GROUP_CELLS;
    size_t end = min_size(start + GROUP_CELLS, UNIT_CELLS);
    size_t first = end;
    size_t last = end;
    bool stays = false;
    for (size_t cell = start; cell < end; cell++) {
        uint8_t side = LOAD(&unit->sides[cell]);
        if (!(side & START)) continue;
        first = min_size(first, cell);
        last = cell;
        stays |= side & STAYS;
    }
    unit->bases[group] = NULL;
    if (first == end) return;
    size_t last_cells = cells_in(header_word(object_at(unit, last)));
    if (stays) {
        *next = (struct destination){unit, min_size(last + last_cells, UNIT_CELLS)};
        return;
    }
    size_t before = side_table_count(unit, start, first);
    size_t cells = side_table_count(unit, start, last) - before + last_cells;
    if (next->cell + cells > UNIT_CELLS) *next = (struct destination){unit_after(units, next->unit), 0};
    unit->bases[group] = object_at(next->unit, next->cell) - before * CELL;
    next->cell += cells;
}

static char *new_address(char *object, void *unused) {
    (void)unused;
    const struct managed_unit *unit = unit_of_object(object);
    size_t cell = cell_at(unit, object);
    char *base = unit->bases[cell / GROUP_CELLS];
    return base ? base + side_table_count(unit, round_down(cell, GROUP_CELLS), cell) * CELL : object;
}

/* A cell goes to a lower place or stays, so in rising order none is overwritten before it has moved. `sides` is the
 * table as it was, and the cells that continue an object follow its start, whatever their group. */
static void move_unit(struct managed_unit *unit) {
    uint8_t sides[UNIT_CELLS];
    memcpy(sides, (const void *)unit->sides, sizeof sides);
    memset((void *)unit->sides, 0, sizeof sides);
    char *to = object_at(unit, 0);
    for (size_t cell = 0, covered = 0; cell < UNIT_CELLS; cell++) {
        if (cell % GROUP_CELLS == 0) covered = 0;
        if (sides[cell] == 0) continue;
        char *from = object_at(unit, cell);
        char *base = unit->bases[cell / GROUP_CELLS];
        to = !(sides[cell] & START) ? to + CELL : base ? base + covered * CELL : from;
        covered++;
        if (to != from) copy_cell(to, from);
        PUT(side_of(to), sides[cell]);
    }
}

void slide(struct relocation *relocation) {
    const struct list *units = &relocation->units;
    struct destination next = {first_unit_of(units), 0};
    FOR_EACH_UNIT (unit, units) {
        for (size_t group = 0; group < GROUP_COUNT; group++)
            place_group(units, unit, group, &next);
    }
    relocation_rewrite(relocation, new_address, NULL);
    FOR_EACH_UNIT (unit, units)
        move_unit(unit);
}
