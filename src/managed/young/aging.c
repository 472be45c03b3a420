#include "managed/young/aging.h"

#include <string.h>

#include "managed/young/nursery.h"

/* In a young object's header, where an old one has its reversal index: it has survived before. */
#define AGED ((uintptr_t)1 << INDEX_SHIFT)

/* Aging has failed if more than this share of the survivors had survived before, or if more than so many eighths of the
 * nursery survive, as when the program is building something that lasts. */
#define AGED_SHARE 4
#define SURVIVING_EIGHTHS_MAX 5

/* Collections that promote after a failure. The number doubles with each failure in a row, up to this. */
#define RESPITE_MAX 32

/* While its objects are white, another thread's stale root could shade one just as it leaves the side table. */
bool aging_is_worth_trying(struct mutator *mutator) {
    struct nursery *nursery = &mutator->nursery;
    if (nursery->promotions_due == 0) return mutator->phase >= MARKING && !nursery->is_refused;
    nursery->promotions_due--;
    return false;
}

static void note_outcome(struct nursery *nursery, bool has_failed) {
    nursery->respite = has_failed ? clamp_size(2 * nursery->respite, 1, RESPITE_MAX) : nursery->respite / 2;
    nursery->promotions_due = has_failed ? nursery->respite : 0;
}

void aging_begin(struct mutator *mutator, struct aging *aging) {
    memcpy(aging->fillings, mutator->fillings, sizeof aging->fillings);
    memset(mutator->fillings, 0, sizeof mutator->fillings);
    aging->units.first = NULL;
    aging->in_place_count = 0;
    mutator->filled_units = &aging->units;
}

static bool may_stay_young(const struct nursery *nursery, const struct aging *aging, size_t copied_bytes) {
    bool may = aging->in_place_count <= AGED_IN_PLACE_MAX && copied_bytes <= SURVIVORS_MAX &&
               copied_bytes <= nursery->used_count * UNIT_SIZE / 8 * SURVIVING_EIGHTHS_MAX;
    for (size_t index = 0; may && index < aging->in_place_count; index++)
        may = nursery_may_keep(unit_of_object(aging->in_place[index]));
    return may;
}

bool aging_end(struct mutator *mutator, struct aging *aging, size_t copied_bytes) {
    mutator->filled_units = NULL;
    memcpy(mutator->fillings, aging->fillings, sizeof aging->fillings);
    if (may_stay_young(&mutator->nursery, aging, copied_bytes)) return true;
    note_outcome(&mutator->nursery, true);
    for (struct managed_unit *unit; (unit = take_first_unit(&aging->units));)
        units_give(mutator, unit, false);
    return false;
}

struct tally {
    size_t cells;
    size_t aged_cells;
};

/* Returns its cells. */
ALWAYS_INLINE size_t make_header_young(char *object, struct tally *tally) {
    uintptr_t header = header_word(object);
    size_t cells = small_cells_in(header);
    tally->cells += cells;
    tally->aged_cells += header & AGED ? cells : 0;
    PUT(header_slot(object), (header & ~(uintptr_t)PRIVATE) | AGED);
    return cells;
}

/* It has been filled from its start, with no gap. Going by the side table, no load of a header waits for the last. */
static void make_unit_young(struct mutator *mutator, struct managed_unit *unit, struct tally *total) {
    struct tally tally = *total;
    size_t end = side_table_find_hole(unit, 0).start;
    for (size_t cell = 0; cell < end;) {
        size_t start = cell;
        for (size_t stop = min_size(side_table_find(unit, min_size(start + PIECE_CELLS, end), START), end); cell < stop;
             cell++) {
            if (LOAD(&unit->sides[cell]) & START) make_header_young(object_at(unit, cell), &tally);
        }
        unit->pieces[unit->piece_count++] = (struct extent){(uint16_t)start, (uint16_t)cell};
    }
    *total = tally;
    side_table_clear(unit, (struct extent){0, (uint16_t)end});
    unit->resident_count = 0;
    nursery_add_used(mutator, unit);
}

static void make_resident_young(struct mutator *mutator, char *object, struct tally *tally) {
    struct managed_unit *unit = unit_of_object(object);
    struct extent piece = {(uint16_t)cell_at(unit, object), 0};
    piece.end = (uint16_t)(piece.start + make_header_young(object, tally));
    side_table_clear(unit, piece);
    unit->resident_count--;
    if (unit->piece_count == 0) nursery_keep_used(mutator, unit);
    size_t index = unit->piece_count++;
    for (; index > 0 && unit->pieces[index - 1].start > piece.start; index--)
        unit->pieces[index] = unit->pieces[index - 1];
    unit->pieces[index] = piece;
}

void aging_make_young(struct mutator *mutator, struct aging *aging) {
    struct tally tally = {0, 0};
    for (struct managed_unit *unit; (unit = take_first_unit(&aging->units));)
        make_unit_young(mutator, unit, &tally);
    for (size_t index = 0; index < aging->in_place_count; index++)
        make_resident_young(mutator, aging->in_place[index], &tally);
    note_outcome(&mutator->nursery, tally.aged_cells > tally.cells / AGED_SHARE);
}
