#include "managed/young/nursery.h"

#include <string.h>

#include "heap/slow/settings.h"

/* Bytes. The least fits a second-level cache. */
#define SIZE_MIN MIB
#define SIZE_MAX_BY_SURVIVAL (8 * MIB)

/* It doubles when more than this share survives, unless that is the first many bytes already: it is halved beyond the
 * second many, which take about two milliseconds to copy. */
#define GROWTH_SHARE 64
#define GROWTH_SURVIVORS_MAX (2 * MIB)
#define SURVIVORS_MAX (4 * MIB + 256 * KIB)

/* It is also halved after so many collections in a row in which no more than this share survived. */
#define QUIET_COUNT 16
#define QUIET_SHARE 1024

/* Scanning roots, and checking the heap under checks=full, then cost a fixed amount for each byte allocated. */
#define SIZE_PER_ROOT_BYTE 2
#define CHECKED_HEAP_SHARE 4

/* All nurseries together take no more than this share of a limit. */
#define LIMIT_SHARE 8

/* With more residents, the holes of a unit are too short to be worth the slow path. */
#define RESIDENTS_MAX 32

/* No piece is longer than the longest small object, so the inline allocator needs no other test for a large one. */
#define PIECE_CELLS SMALL_CELLS_MAX

/* A limit that is not 0, and yet has room for nothing. */
#define NO_PIECE 1

static void close_unit(struct mutator *mutator) {
    mutator->nursery.unit = NULL;
    mutator->inline_part.cursor_ = mutator->nursery.piece_end = NO_PIECE;
}

static void set_size(struct mutator *mutator, size_t root_bytes) {
    struct pac_managed_heap *heap = mutator->heap;
    size_t size = max_size(mutator->nursery.chosen_size, SIZE_PER_ROOT_BYTE * root_bytes);
    if (settings.options.full_checks) size = max_size(size, LOAD(&heap->space.held) / CHECKED_HEAP_SHARE);
    size = min_size(size, heap->options.limit / LIMIT_SHARE / max_size(LOAD(&heap->mutator_count), 1));
    mutator->nursery.size = max_size(heap->options.nursery_size ? heap->options.nursery_size : size, UNIT_SIZE);
}

void nursery_init(struct mutator *mutator) {
    mutator->nursery.chosen_size = SIZE_MIN;
    set_size(mutator, 0);
    close_unit(mutator);
}

static void give(struct mutator *mutator, struct managed_unit *unit) {
    units_set_nursery(unit, NULL);
    mutator->nursery.unit_count--;
    units_give(mutator, unit, false);
}

/* Its holes may lie unused until the next sweep, so it counts towards that. */
static void retire(struct mutator *mutator, struct managed_unit *unit) {
    FETCH_ADD(&mutator->heap->pacing.allocated, (UNIT_CELLS - side_table_count(unit, 0, UNIT_CELLS)) * CELL);
    give(mutator, unit);
}

static bool has_room(const struct managed_unit *unit, size_t cells) {
    return side_table_find_room(unit, 0, cells).start < UNIT_CELLS;
}

static struct managed_unit *take_any_with_room(struct mutator *mutator, size_t cells) {
    struct list passed = {NULL};
    struct managed_unit *unit = NULL;
    while ((unit = units_take_partial(mutator->heap)) && !has_room(unit, cells))
        list_append(&passed, &unit->node);
    for (struct managed_unit *other; (other = take_first_unit(&passed));)
        units_give(mutator, other, false);
    if (unit) unit->resident_count = RESIDENTS_MAX + 1; /* promotion does not count them */
    return unit;
}

static struct managed_unit *next_unit(struct mutator *mutator, size_t cells, enum nursery_effort effort) {
    struct nursery *nursery = &mutator->nursery;
    struct managed_unit *unit = take_first_unit(&nursery->waiting);
    if (unit && (unit->resident_count == 0 || has_room(unit, cells))) return unit;
    if (unit) retire(mutator, unit);
    if (effort == UP_TO_ITS_SIZE && nursery->unit_count >= nursery->size / UNIT_SIZE) return NULL;
    unit = units_take_empty(mutator->heap);
    if (!unit && effort == ANY_HOLE) unit = take_any_with_room(mutator, cells);
    if (!unit) return NULL;
    units_set_nursery(unit, mutator);
    nursery->unit_count++;
    return unit;
}

void nursery_note_cursor(struct mutator *mutator) {
    struct managed_unit *unit = mutator->nursery.unit;
    if (unit) unit->pieces[unit->piece_count - 1].end = (uint16_t)cell_at(unit, (char *)mutator->inline_part.cursor_);
}

/* Where the open unit has room, or an empty extent. */
static struct extent room_in_open_unit(const struct nursery *nursery, size_t cells) {
    const struct managed_unit *unit = nursery->unit;
    if (!unit || unit->piece_count == PIECES_MAX) return (struct extent){0, 0};
    struct extent rest = {unit->pieces[unit->piece_count - 1].end, (uint16_t)nursery->hole_end};
    return rest.start + cells <= rest.end ? rest : side_table_find_room(unit, rest.end, cells);
}

bool nursery_refill(struct mutator *mutator, size_t cells, enum nursery_effort effort) {
    struct nursery *nursery = &mutator->nursery;
    nursery_note_cursor(mutator);
    struct extent hole = room_in_open_unit(nursery, cells);
    if (hole.start == hole.end) {
        struct managed_unit *next = next_unit(mutator, cells, effort);
        if (!next) return false;
        list_append(&nursery->used, &next->node);
        nursery->unit = next;
        hole = next->resident_count == 0 ? (struct extent){0, UNIT_CELLS} : side_table_find_room(next, 0, cells);
    }
    struct managed_unit *unit = nursery->unit;
    size_t length = has_flag(mutator->heap, PAC_MANAGED_TORTURE_COLLECT) ? cells : PIECE_CELLS;
    length = min_size(length, hole.end - hole.start);
    char *start = object_at(unit, hole.start);
    memset(start - HEADER_SIZE, 0, length * CELL);
    unit->pieces[unit->piece_count++] = (struct extent){hole.start, hole.start};
    nursery->hole_end = hole.end;
    nursery->piece_end = (uintptr_t)start + length * CELL;
    mutator->inline_part.cursor_ = (uintptr_t)start;
    return true;
}

char *nursery_object_around(const struct mutator *mutator, uintptr_t address) {
    const struct managed_unit *unit = units_nursery_around(mutator, address);
    if (!unit || address < (uintptr_t)object_at(unit, 0)) return NULL;
    size_t cell = cell_at(unit, (char *)address);
    const struct extent *piece = unit->pieces;
    while (piece < unit->pieces + unit->piece_count && piece->end <= cell)
        piece++;
    if (piece == unit->pieces + unit->piece_count || cell < piece->start) return NULL;
    char *object = object_at(unit, piece->start);
    for (char *next; (next = object + small_cells_in(header_word(object)) * CELL) <= (char *)address;)
        object = next;
    return object;
}

/* A thread that another's fork has caught in the inline allocator may have moved its cursor, and written no header. */
void nursery_visit_objects(struct managed_unit *unit, void (*visit)(char *object, void *context), void *context) {
    for (const struct extent *piece = unit->pieces; piece < unit->pieces + unit->piece_count; piece++) {
        for (char *object = object_at(unit, piece->start); object < object_at(unit, piece->end);) {
            visit(object, context);
            uintptr_t header = header_word(object);
            if (has_moved(header)) header = header_word(moved_to(header));
            object += max_size(small_cells_in(header), 1) * CELL;
        }
    }
}

static void adapt(struct nursery *nursery, size_t used_bytes, size_t copied_bytes) {
    nursery->quiet_count = copied_bytes <= used_bytes / QUIET_SHARE ? nursery->quiet_count + 1 : 0;
    if (copied_bytes > SURVIVORS_MAX || nursery->quiet_count == QUIET_COUNT) {
        nursery->chosen_size = max_size(nursery->chosen_size / 2, SIZE_MIN);
        nursery->quiet_count = 0;
    } else if (copied_bytes > used_bytes / GROWTH_SHARE && copied_bytes <= GROWTH_SURVIVORS_MAX) {
        nursery->chosen_size = min_size(nursery->chosen_size * 2, SIZE_MAX_BY_SURVIVAL);
    }
}

/* The units take turns, so that a vacated address stays poisoned for a while. A collection that came early says little
 * about the right size. */
void nursery_reset(struct mutator *mutator, size_t copied_bytes, size_t root_bytes) {
    struct nursery *nursery = &mutator->nursery;
    bool wipes = vacated_memory_is_wiped();
    size_t used_bytes = 0;
    for (struct managed_unit *unit; (unit = take_first_unit(&nursery->used)); used_bytes += UNIT_SIZE) {
        for (size_t index = 0; wipes && index < unit->piece_count; index++)
            wipe_holes(unit, unit->pieces[index]);
        unit->piece_count = 0;
        if (unit->resident_count > RESIDENTS_MAX) {
            retire(mutator, unit);
        } else {
            list_append(&nursery->waiting, &unit->node);
        }
    }
    close_unit(mutator);
    if (used_bytes > nursery->chosen_size / 2) adapt(nursery, used_bytes, copied_bytes);
    set_size(mutator, root_bytes);
    while (nursery->unit_count > nursery->size / UNIT_SIZE)
        give(mutator, take_first_unit(&nursery->waiting));
}

void nursery_give_up(struct mutator *mutator) {
    for (struct managed_unit *unit; (unit = take_first_unit(&mutator->nursery.waiting));)
        give(mutator, unit);
}
