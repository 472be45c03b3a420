/* Copying in place, with a mirror space. A copying collector can put objects in any order, but needs a second heap.
 * Here the copy is only worked out, in two tables over the cells: to[s] is where cell s goes, and from[d] is its
 * inverse. The moves then form disjoint chains and cycles, and each cell is moved once. */
#include "heap/modes/modes.h"
#include "managed/moving/relocation.h"

/* A cell's number is its unit's, and then its place there. No cell has the number 0. */
#define NUMBERS_PER_UNIT (UNIT_SIZE / CELL)
#define UNITS_MAX (((size_t)UINT32_MAX + 1) / NUMBERS_PER_UNIT)

/* In another order the objects may pack less well, so there are numbers for this share more units, and so many. */
#define SPARE_SHARE 4
#define SPARE_MIN 2

struct mirror {
    struct relocation *relocation;
    uint32_t *to;
    uint32_t *from;
    struct managed_unit **units;
    size_t unit_count;
    size_t unit_capacity;
    size_t next_unit; /* these two: the first cell that may be free */
    size_t next_cell;
    struct range_list path; /* for each object whose children are being numbered, its address and the next's index */
    bool has_failed;
};

static size_t number_of(const char *object) {
    return unit_of_object(object)->number * NUMBERS_PER_UNIT + (uintptr_t)object % UNIT_SIZE / CELL;
}

static char *cell_numbered(const struct mirror *mirror, size_t number) {
    return (char *)mirror->units[number / NUMBERS_PER_UNIT] + number % NUMBERS_PER_UNIT * CELL;
}

static void assign(struct mirror *mirror, size_t source, size_t destination, size_t cells) {
    for (size_t cell = 0; cell < cells; cell++) {
        mirror->to[source + cell] = (uint32_t)(destination + cell);
        mirror->from[destination + cell] = (uint32_t)(source + cell);
    }
}

static void enrol(struct mirror *mirror, struct managed_unit *unit) {
    unit->number = (uint32_t)mirror->unit_count;
    mirror->units[mirror->unit_count++] = unit;
}

static bool add_unit(struct mirror *mirror) {
    bool has_number = mirror->unit_count < mirror->unit_capacity;
    struct managed_unit *unit = has_number ? units_take_empty(mirror->relocation->mutator->heap) : NULL;
    if (!unit) return false;
    list_append(&mirror->relocation->units, &unit->node);
    enrol(mirror, unit);
    return true;
}

/* The first of so many free cells in a row, past any that stay; or 0. */
static size_t take_destination(struct mirror *mirror, size_t cells) {
    for (;; mirror->next_unit++, mirror->next_cell = 0) {
        if (mirror->next_unit == mirror->unit_count && !add_unit(mirror)) return 0;
        size_t first = number_of(object_at(mirror->units[mirror->next_unit], 0));
        for (size_t length = 0; mirror->next_cell < UNIT_CELLS;) {
            length = mirror->from[first + mirror->next_cell++] ? 0 : length + 1;
            if (length == cells) return first + mirror->next_cell - cells;
        }
    }
}

/* Gives an object that has no destination the next one, and returns whether it has done so. */
static bool number(struct mirror *mirror, char *object) {
    if (!object || mirror->has_failed || mirror->to[number_of(object)]) return false;
    size_t cells = small_cells_in(header_word(object));
    size_t destination = take_destination(mirror, cells);
    if (destination) assign(mirror, number_of(object), destination, cells);
    mirror->has_failed = !destination;
    return destination;
}

/* An object leaves the path before its last child is entered, so a list takes no room there. */
static void number_descendants(struct mirror *mirror, char *object) {
    struct range_list *path = &mirror->path;
    for (size_t index = 0; !mirror->has_failed;) {
        uintptr_t header = header_word(object);
        const struct pac_type *type = type_in(header);
        size_t count = slot_count_in(header, type);
        if (index < count) {
            char *child = referent_of(&mirror->relocation->mutator->tagging, LOAD(slot_at(object, type, index++)));
            if (!number(mirror, child)) continue;
            if (index < count) mirror->has_failed = !range_list_add(path, (struct range){(uintptr_t)object, index});
            object = child;
            index = 0;
        } else if (path->count > 0) {
            object = (char *)path->ranges[--path->count].start;
            index = path->ranges[path->count].end;
        } else {
            return;
        }
    }
}

static void number_tree(struct mirror *mirror, char *object) {
    if (number(mirror, object)) number_descendants(mirror, object);
}

static void number_root(slot *place, void *context) {
    struct mirror *mirror = context;
    number_tree(mirror, referent_of(&mirror->relocation->mutator->tagging, LOAD(place)));
}

/* Objects that stay are roots too. Only finalization, or a stale word in a stack, has kept what is left after those. */
static void number_all(struct mirror *mirror) {
    size_t count = mirror->unit_count;
    for (struct managed_unit **unit = mirror->units; unit < mirror->units + count; unit++) {
        FOR_EACH_CELL_WITH (STAYS, cell, *unit) {
            char *object = object_at(*unit, cell);
            assign(mirror, number_of(object), number_of(object),
                   min_size(cells_in(header_word(object)), UNIT_CELLS - cell));
        }
    }
    relocation_visit_roots(mirror->relocation, number_root, mirror);
    for (struct managed_unit **unit = mirror->units; unit < mirror->units + count; unit++) {
        FOR_EACH_CELL_WITH (STAYS, cell, *unit)
            number_descendants(mirror, object_at(*unit, cell));
    }
    for (struct managed_unit **unit = mirror->units; unit < mirror->units + count; unit++) {
        FOR_EACH_CELL_WITH (START, cell, *unit)
            number_tree(mirror, object_at(*unit, cell));
    }
}

static char *new_address(char *object, void *context) {
    const struct mirror *mirror = context;
    return cell_numbered(mirror, mirror->to[number_of(object)]);
}

/* Fills a cell from its source, and that from its own, until one has none or its source is `first`. Returns that one. A
 * cell's byte of the side table moves with it. */
static char *pull_chain(const struct mirror *mirror, size_t first) {
    size_t destination = first;
    char *cell = cell_numbered(mirror, first);
    for (size_t source; (source = mirror->from[destination]) != 0; destination = source) {
        mirror->from[destination] = 0;
        if (source == first) break;
        char *next = cell_numbered(mirror, source);
        copy_cell(cell, next);
        PUT(side_of(cell), LOAD(side_of(next)));
        cell = next;
    }
    return cell;
}

/* A chain begins at a cell that holds nothing live. Once those are done, only cycles are left. */
static void permute(const struct mirror *mirror) {
    size_t end = mirror->unit_count * NUMBERS_PER_UNIT;
    for (size_t first = 0; first < end; first++) {
        if (mirror->from[first] && !mirror->to[first]) PUT(side_of(pull_chain(mirror, first)), 0);
    }
    for (size_t first = 0; first < end; first++) {
        if (!mirror->from[first] || mirror->from[first] == first) continue;
        char saved[CELL] __attribute__((aligned(HEADER_SIZE)));
        uint8_t side = LOAD(side_of(cell_numbered(mirror, first)));
        copy_cell(saved + HEADER_SIZE, cell_numbered(mirror, first));
        char *last = pull_chain(mirror, first);
        copy_cell(last, saved + HEADER_SIZE);
        PUT(side_of(last), side);
    }
}

/* Empty units go last, as they are only for spilling into. */
static void enrol_all(struct mirror *mirror, bool vacates) {
    FOR_EACH_UNIT (unit, &mirror->relocation->units) {
        if (side_table_find(unit, 0, START) < UNIT_CELLS) enrol(mirror, unit);
    }
    mirror->next_unit = vacates ? mirror->unit_count : 0;
    FOR_EACH_UNIT (unit, &mirror->relocation->units) {
        if (side_table_find(unit, 0, START) == UNIT_CELLS) enrol(mirror, unit);
    }
}

bool reorder(struct relocation *relocation, bool vacates) {
    size_t count = 0;
    size_t inhabited = 0;
    FOR_EACH_UNIT (unit, &relocation->units) {
        count++;
        inhabited += side_table_find(unit, 0, START) < UNIT_CELLS;
    }
    size_t capacity = max_size(count, (vacates ? 2 * inhabited : inhabited) + inhabited / SPARE_SHARE + SPARE_MIN);
    size_t numbers = capacity * NUMBERS_PER_UNIT;
    size_t size = 2 * numbers * sizeof(uint32_t) + capacity * sizeof(void *);
    uint32_t *tables = capacity <= UNITS_MAX ? ordinary_allocate(size, GRANULE, true) : NULL;
    if (!tables) return false;

    struct mirror mirror = {relocation, tables, tables + numbers, (void *)(tables + 2 * numbers),
                            .unit_capacity = capacity};
    enrol_all(&mirror, vacates);
    number_all(&mirror);
    if (!mirror.has_failed) {
        relocation_rewrite(relocation, new_address, &mirror);
        permute(&mirror);
    }
    range_list_free(&mirror.path);
    ordinary_free(tables);
    return !mirror.has_failed;
}
