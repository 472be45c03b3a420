/* A unit of the managed heap, and its side table: one byte for each cell, which says whether an old object covers it,
 * whether that begins there, and its colour. So marking and sweeping write to no object, a hole is a run of zeroes,
 * and a pointer into an object leads to its start. Young objects have no part in the table.
 *
 * A large object may overhang its unit into `tail_count` more, which have no table. */
#pragma once

#include "managed/space/object.h"

/* Two colours take turns as black, so that nothing has to be unmarked. IS_GREY and STAYS go with a black start: the
 * first on an object that is yet to be scanned, and the second on one that must not move in this compaction. */
enum { COLOURS = 3, START = 4, IS_GREY = 8, STAYS = 16 };

/* A whole byte, on a young object that a search has passed. Whoever sets it clears it before the mutator runs again. */
enum { YOUNG_START = 32 };

#define GROUP_CELLS 64
#define GROUP_COUNT 60
#define PIECES_MAX 120

/* Cells [start, end). */
struct extent {
    uint16_t start;
    uint16_t end;
};

/* - it is on one of its heap's lists, or a thread holds it: in its nursery, or to promote into
 * - only its holder fills its holes, and only its holder or its sweeper clears its table */
struct managed_unit {
    struct list_node node;
    struct managed_unit *next_overflowed; /* these two: see grey.h. The heap's lock guards them */
    bool has_overflowed;
    bool is_condemned;   /* incremental copying is to empty it in the next marking */
    uint8_t piece_count; /* 0 unless it has young objects */
    bool has_young_starts;
    bool has_unscanned;      /* see minor.c */
    uint32_t resident_count; /* objects that have become old in place since its last sweep, or survived that */
    uint32_t tail_count;
    uint32_t number;     /* see reorder.c */
    uint64_t awaited_in; /* the last cycle in which an ephemeron has waited for a key in it */
    CACHE_ALIGNED union {
        struct extent pieces[PIECES_MAX]; /* rising; each is filled with objects */
        char *bases[GROUP_COUNT];         /* see slide.c */
    };
    CACHE_ALIGNED _Atomic uint8_t sides[GROUP_COUNT * GROUP_CELLS]; /* zero from UNIT_CELLS on */
};

#define FIRST_OBJECT (sizeof(struct managed_unit) + CELL)
#define UNIT_CELLS ((UNIT_SIZE - FIRST_OBJECT) / CELL)

_Static_assert(UNIT_CELLS < GROUP_COUNT * GROUP_CELLS, "the table ends in a zero");

ALWAYS_INLINE struct managed_unit *unit_of_object(const char *object) {
    return (struct managed_unit *)round_down((uintptr_t)object, UNIT_SIZE);
}

static inline struct managed_unit *first_unit_of(const struct list *list) {
    return (struct managed_unit *)list->first;
}

static inline struct managed_unit *unit_after(const struct list *list, const struct managed_unit *unit) {
    return (struct managed_unit *)list_next(list, &unit->node);
}

static inline struct managed_unit *take_first_unit(struct list *list) {
    struct managed_unit *unit = first_unit_of(list);
    if (unit) list_remove(list, &unit->node);
    return unit;
}

// NOLINTBEGIN(bugprone-macro-parentheses): a name cannot have them
#define FOR_EACH_UNIT(unit, list) \
    for (struct managed_unit *unit = first_unit_of(list); unit; unit = unit_after(list, unit))
// NOLINTEND(bugprone-macro-parentheses)

ALWAYS_INLINE char *object_at(const struct managed_unit *unit, size_t cell) {
    return (char *)unit + FIRST_OBJECT + cell * CELL;
}

/* The address may be the unit's end. */
ALWAYS_INLINE size_t cell_at(const struct managed_unit *unit, const char *address) {
    return bytes_between(object_at(unit, 0), address) / CELL;
}

ALWAYS_INLINE _Atomic uint8_t *side_of(const char *object) {
    return unit_of_object(object)->sides + ((uintptr_t)object % UNIT_SIZE / CELL - FIRST_OBJECT / CELL);
}

ALWAYS_INLINE uint8_t other_colour(uint8_t colour) {
    return colour ^ COLOURS;
}

/* Enters an object of so many cells in the table, as far as its unit goes. */
ALWAYS_INLINE void paint(const char *object, size_t cells, uint8_t colour) {
    _Atomic uint8_t *side = side_of(object);
    if (UNLIKELY(cells > SMALL_CELLS_MAX)) cells = min_size(cells, (UNIT_SIZE - (uintptr_t)object % UNIT_SIZE) / CELL);
    PUT(side, START | colour);
    if (cells == 1) return;
    PUT(side + 1, colour);
    for (size_t cell = 2; UNLIKELY(cell < cells); cell++)
        PUT(side + cell, colour);
}

/* The first hole from that cell on. It is empty, at UNIT_CELLS, if there is none. */
struct extent side_table_find_hole(const struct managed_unit *unit, size_t from);

/* The first hole from there on with room for so many cells, or an empty one. */
struct extent side_table_find_room(const struct managed_unit *unit, size_t from, size_t cells);

/* The first cell from there on whose byte has any of the bits, or UNIT_CELLS. */
size_t side_table_find(const struct managed_unit *unit, size_t from, uint8_t bits);

/* The same, going down from `from` as far as `least`, which is the result if there is none. */
size_t side_table_find_back(const struct managed_unit *unit, size_t from, size_t least, uint8_t bits);

// NOLINTBEGIN(bugprone-macro-parentheses): a name cannot have them
#define FOR_EACH_CELL_WITH(bits, cell, unit) \
    for (size_t cell = 0; (cell = side_table_find(unit, cell, bits)) < UNIT_CELLS; cell++)
// NOLINTEND(bugprone-macro-parentheses)

/* The old object that covers the cell, or null. */
char *side_table_object_over(const struct managed_unit *unit, size_t cell);

/* How many of the cells [start, end) are covered. `start` is a multiple of 8. */
size_t side_table_count(const struct managed_unit *unit, size_t start, size_t end);

/* Free cells. */
static inline size_t room_in(const struct managed_unit *unit) {
    return UNIT_CELLS - side_table_count(unit, 0, UNIT_CELLS);
}

/* The marker may be looking at these bytes, by a stale pointer. */
void side_table_clear(struct managed_unit *unit, struct extent extent);

/* Clears every object that is not black, and recounts the residents. */
void side_table_sweep(struct managed_unit *unit, uint8_t black);
