#include "managed/young/nursery.h"

#include <string.h>

#include "heap/slow/settings.h"

/* Bytes. The least fits a second-level cache. */
#define SIZE_MIN MIB
#define SIZE_MAX_BY_SURVIVAL (8 * MIB)

/* It doubles when more than this share survives, unless that is so many bytes already. */
#define GROWTH_SHARE 64
#define GROWTH_SURVIVORS_MAX (2 * MIB)

/* It is halved beyond SURVIVORS_MAX, and after so many collections in a row in which no more than this share survived.
 */
#define QUIET_COUNT 16
#define QUIET_SHARE 1024

/* Scanning roots, and checking the heap under checks=full, then cost a fixed amount for each byte allocated. */
#define SIZE_PER_ROOT_BYTE 2
#define CHECKED_HEAP_SHARE 4

/* The next survivors are taken to be as many as the last, or in a larger heap this share of it. */
#define STOCK_SHARE 48

/* All nurseries together take no more than this share of a limit. */
#define LIMIT_SHARE 8

/* So many passes through a crowded unit count as much towards the next sweep as filling it, as its residents may have
 * died. */
#define CROWDED_PASSES 16

/* A limit that is not 0, and yet has room for nothing. */
#define NO_PIECE 1

static void close_unit(struct mutator *mutator) {
    mutator->nursery.lane.unit = mutator->nursery.long_lane.unit = NULL;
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

static void give(struct mutator *mutator, struct managed_unit *unit, bool is_spent) {
    units_set_nursery(mutator, unit, false);
    mutator->nursery.unit_count--;
    mutator->nursery.lost_count += unit->resident_count > 0;
    units_give(mutator, unit, is_spent);
}

bool nursery_may_keep(const struct managed_unit *unit) {
    return unit->resident_count == 0 || (!is_crowded(unit) && room_in(unit) >= UNIT_CELLS / 2);
}

/* Its holes may lie unused until the next sweep, so they count towards that. */
static void retire(struct mutator *mutator, struct managed_unit *unit, size_t room) {
    FETCH_ADD(&mutator->heap->pacing.allocated, room * CELL);
    give(mutator, unit, room < ROOM_MIN);
}

/* Only promotion fills the holes of the old generation otherwise. A program whose survivors all stay in place, because
 * it shares or pins them, would grow by a unit for every few of them. */
static bool is_heap_too_large(const struct mutator *mutator) {
    const struct pac_managed_heap *heap = mutator->heap;
    size_t enough = LOAD(&heap->pacing.enough) + LOAD(&heap->mutator_count) * mutator->nursery.size;
    return LOAD(&heap->space.empty_count) == 0 && (mutator->nursery.is_refused || LOAD(&heap->space.held) > enough);
}

static size_t units_allowed(const struct nursery *nursery) {
    return nursery->size / UNIT_SIZE + nursery->aged_count;
}

/* A heap may also be too large because the program has freed much of it, which is no reason to allocate slowly. */
static struct managed_unit *take_unit(struct mutator *mutator, size_t cells, enum nursery_effort effort) {
    bool is_replacement = mutator->nursery.lost_count > 0;
    mutator->nursery.lost_count -= is_replacement;
    bool uses_holes = is_replacement && is_heap_too_large(mutator);
    struct managed_unit *unit = uses_holes ? units_take_with_room(mutator, cells, VAIN_UNITS_MAX) : NULL;
    if (!unit) {
        unit = units_take_empty(mutator->heap);
        mutator->nursery.is_refused = !unit;
        if (unit) return unit;
        unit = units_take_with_room(mutator, cells, effort == ANY_HOLE ? SIZE_MAX : VAIN_UNITS_MAX);
    }
    if (unit) unit->resident_count = RESIDENTS_MAX + 1; /* promotion does not count them */
    return unit;
}

static struct managed_unit *next_unit(struct mutator *mutator, const struct lane *lane, size_t cells,
                                      enum nursery_effort effort) {
    struct nursery *nursery = &mutator->nursery;
    struct managed_unit *unit = first_unit_of(&nursery->waiting);
    if (unit && lane == &nursery->long_lane) unit = (struct managed_unit *)unit->node.previous;
    if (unit) list_remove(&nursery->waiting, &unit->node);
    if (unit && (unit->resident_count == 0 || side_table_find_room(unit, 0, cells).start < UNIT_CELLS)) return unit;
    if (unit) retire(mutator, unit, room_in(unit));
    if (effort == UP_TO_ITS_SIZE && nursery->unit_count >= units_allowed(nursery)) return NULL;
    unit = take_unit(mutator, cells, effort);
    if (!unit) return NULL;
    units_set_nursery(mutator, unit, true);
    nursery->unit_count++;
    return unit;
}

void nursery_note_cursor(struct mutator *mutator) {
    struct managed_unit *unit = mutator->nursery.lane.unit;
    if (unit) last_piece_of(unit)->end = (uint16_t)cell_at(unit, (char *)mutator->inline_part.cursor_);
}

/* Where the lane's unit has room, or an empty extent. */
static struct extent room_in_lane(const struct lane *lane, size_t cells) {
    if (!lane->unit || lane->unit->piece_count == PIECES_MAX) return (struct extent){0, 0};
    struct extent rest = {last_piece_of(lane->unit)->end, (uint16_t)lane->hole_end};
    return rest.start + cells <= rest.end ? rest : side_table_find_room(lane->unit, rest.end, cells);
}

/* Begins an empty piece with room for so many cells. False if there is none. */
static bool open_piece(struct mutator *mutator, struct lane *lane, size_t cells, enum nursery_effort effort) {
    struct extent hole = room_in_lane(lane, cells);
    if (hole.start == hole.end) {
        struct managed_unit *next = next_unit(mutator, lane, cells, effort);
        if (!next) return false;
        list_append(&mutator->nursery.used, &next->node);
        mutator->nursery.used_count++;
        lane->unit = next;
        hole = next->resident_count == 0 ? (struct extent){0, UNIT_CELLS} : side_table_find_room(next, 0, cells);
    }
    lane->unit->pieces[lane->unit->piece_count++] = (struct extent){hole.start, hole.start};
    lane->hole_end = hole.end;
    return true;
}

static char *zero_cells(struct managed_unit *unit, size_t start, size_t count) {
    return (char *)memset(object_at(unit, start) - HEADER_SIZE, 0, count * CELL) + HEADER_SIZE;
}

static char *take_in_long_lane(struct mutator *mutator, size_t cells, enum nursery_effort effort) {
    struct lane *lane = &mutator->nursery.long_lane;
    struct extent *piece = lane->unit ? last_piece_of(lane->unit) : NULL;
    if (!piece || piece->end + cells > min_size(lane->hole_end, piece->start + PIECE_CELLS)) {
        if (!open_piece(mutator, lane, cells, effort)) return NULL;
        piece = last_piece_of(lane->unit);
    }
    piece->end += cells;
    return zero_cells(lane->unit, piece->end - cells, cells);
}

char *nursery_take(struct mutator *mutator, size_t cells, enum nursery_effort effort) {
    struct nursery *nursery = &mutator->nursery;
    struct lane *lane = &nursery->lane;
    uintptr_t start = mutator->inline_part.cursor_;
    if (start + cells * CELL > nursery->piece_end) {
        nursery_note_cursor(mutator);
        if (cells > SHORT_CELLS_MAX && lane->unit && is_crowded(lane->unit) &&
            last_piece_of(lane->unit)->end + cells > lane->hole_end)
            return take_in_long_lane(mutator, cells, effort);
        if (!open_piece(mutator, lane, cells, effort)) return NULL;
        size_t first = last_piece_of(lane->unit)->start;
        size_t length = has_flag(mutator->heap, PAC_MANAGED_TORTURE_COLLECT) ? cells : PIECE_CELLS;
        length = min_size(length, lane->hole_end - first);
        start = (uintptr_t)zero_cells(lane->unit, first, length);
        nursery->piece_end = start + length * CELL;
    }
    mutator->inline_part.cursor_ = start + cells * CELL;
    return (char *)start;
}

/* The walk leaves a mark on each object that it passes, so that many roots into one piece cost no more than one. */
char *nursery_object_around(const struct mutator *mutator, uintptr_t address) {
    struct managed_unit *unit = units_nursery_around(mutator, address);
    if (!unit || address < (uintptr_t)object_at(unit, 0)) return NULL;
    size_t cell = cell_at(unit, (char *)address);
    const struct extent *piece = unit->pieces;
    while (piece < unit->pieces + unit->piece_count && piece->end <= cell)
        piece++;
    if (piece == unit->pieces + unit->piece_count || cell < piece->start) return NULL;
    size_t start = side_table_find_back(unit, cell, piece->start, START | YOUNG_START);
    for (size_t next; (next = start + small_cells_in(header_word(object_at(unit, start)))) <= cell; start = next) {
        if (LOAD(&unit->sides[next]) == 0) PUT(&unit->sides[next], YOUNG_START);
        unit->has_young_starts = true;
    }
    return object_at(unit, start);
}

void nursery_end_search(struct mutator *mutator) {
    FOR_EACH_UNIT (unit, &mutator->nursery.used) {
        if (!unit->has_young_starts) continue;
        unit->has_young_starts = false;
        FOR_EACH_CELL_WITH (YOUNG_START, cell, unit)
            PUT(&unit->sides[cell], 0);
    }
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

static void reuse_or_retire(struct mutator *mutator, struct managed_unit *unit, bool keeps_crowded) {
    if (nursery_may_keep(unit)) {
        list_append(&mutator->nursery.waiting, &unit->node);
        return;
    }
    size_t room = room_in(unit);
    if (keeps_crowded && is_crowded(unit) && room >= ROOM_MIN) {
        FETCH_ADD(&mutator->heap->pacing.allocated, UNIT_SIZE / CROWDED_PASSES);
        list_prepend(&mutator->nursery.waiting, &unit->node);
    } else {
        retire(mutator, unit, room);
    }
}

/* The units take turns, so that a vacated address stays poisoned for a while. */
void nursery_empty(struct mutator *mutator) {
    struct nursery *nursery = &mutator->nursery;
    bool wipes = vacated_memory_is_wiped();
    bool keeps_crowded = is_heap_too_large(mutator);
    for (struct managed_unit *unit; (unit = take_first_unit(&nursery->used));) {
        for (size_t index = 0; wipes && index < unit->piece_count; index++)
            wipe_holes(unit, unit->pieces[index]);
        unit->piece_count = 0;
        reuse_or_retire(mutator, unit, keeps_crowded);
    }
    nursery->aged_count = 0;
    close_unit(mutator);
}

static void list_as_aged(struct nursery *nursery, struct managed_unit *unit) {
    list_append(&nursery->used, &unit->node);
    nursery->aged_count++;
}

void nursery_add_used(struct mutator *mutator, struct managed_unit *unit) {
    units_set_nursery(mutator, unit, true);
    mutator->nursery.unit_count++;
    list_as_aged(&mutator->nursery, unit);
}

void nursery_keep_used(struct mutator *mutator, struct managed_unit *unit) {
    list_remove(&mutator->nursery.waiting, &unit->node);
    list_as_aged(&mutator->nursery, unit);
}

/* A collection that came early says little about the right size. */
void nursery_resize(struct mutator *mutator, size_t copied_bytes, size_t root_bytes) {
    struct nursery *nursery = &mutator->nursery;
    size_t used_bytes = nursery->used_count * UNIT_SIZE;
    nursery->used_count = 0;
    if (used_bytes > nursery->chosen_size / 2) adapt(nursery, used_bytes, copied_bytes);
    set_size(mutator, root_bytes);
    size_t affordable = LOAD(&mutator->heap->space.held) / STOCK_SHARE;
    nursery->expected_survivors = min_size(max_size(copied_bytes, affordable), min_size(nursery->size, SURVIVORS_MAX));
    while (nursery->unit_count > units_allowed(nursery))
        give(mutator, take_first_unit(&nursery->waiting), false);
}

void nursery_give_up(struct mutator *mutator) {
    mutator->nursery.expected_survivors = 0;
    for (struct managed_unit *unit; (unit = take_first_unit(&mutator->nursery.waiting));)
        give(mutator, unit, false);
}
