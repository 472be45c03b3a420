#include "managed/space/units.h"

#include <string.h>

#include "gc/space/pacing.h"
#include "heap/base/metadata.h"
#include "heap/shards/budget.h"
#include "heap/slow/settings.h"
#include "os/memory.h"
#include "os/racy.h"

/* A unit with so many free cells is worth emptying. */
#define SPARSE_ROOM (UNIT_CELLS / 3)

/* Units that a thread sweeps in search of room before it takes an empty one. */
#define LAZY_SWEEPS_MAX 8

/* Bytes of marking that take as long as sweeping a unit. */
#define SWEEP_WORK (2 * KIB)

/* Bytes. Nurseries and marking run through all of the heap again and again, so it gets huge pages from this size on. */
#define HUGE_HEAP_MIN (2 * MIB)

/* Bytes that a slice gives the kernel at most. */
#define RELEASE_STEP (2 * MIB)

#define POISON 0xdb

static _Atomic size_t held_by_all;

_Atomic uint32_t *units_known_table(void) {
    static _Atomic uint32_t *table;
    if (table) return table;
    table = metadata_allocate_sparse(KNOWN_UNIT_COUNT * sizeof *table);
    if (table) memcheck_allow((void *)table, KNOWN_UNIT_COUNT * sizeof *table);
    return table;
}

bool is_in_managed_unit(uintptr_t address) {
    memcheck_pause();
    const struct unit *record = unit_at((void *)address);
    bool is_in_one = record && LOAD(&record->kind) == KIND_MANAGED;
    memcheck_resume();
    return is_in_one;
}

size_t units_held_by_all(void) {
    return LOAD(&held_by_all);
}

bool vacated_memory_is_wiped(void) {
    return settings.options.full_checks || settings.options.gc != GC_OFF || pacing_heap_bytes() > 0;
}

static void wipe(char *start, size_t size) {
    memset(start, settings.options.full_checks ? POISON : 0, size);
}

void wipe_holes(struct managed_unit *unit, struct extent extent) {
    for (struct extent hole = side_table_find_hole(unit, extent.start); hole.start < extent.end;
         hole = side_table_find_hole(unit, hole.end))
        wipe(object_at(unit, hole.start) - HEADER_SIZE, (min_size(hole.end, extent.end) - hole.start) * CELL);
}

void discard_holes(struct managed_unit *unit) {
    size_t page_size = os_page_size();
    for (struct extent hole = side_table_find_hole(unit, 0); hole.start < hole.end;
         hole = side_table_find_hole(unit, hole.end)) {
        char *start = align_up(object_at(unit, hole.start), page_size);
        char *end = align_down(object_at(unit, hole.end) - (hole.end < UNIT_CELLS ? HEADER_SIZE : 0), page_size);
        if (start < end) pages_discard(start, bytes_between(start, end), false);
    }
}

static void make_known(const struct pac_managed_heap *heap, const void *unit, bool is_in_nursery) {
    PUT(known_unit_entry(&heap->tagging, (uintptr_t)unit), (uint32_t)known_unit_value((uintptr_t)unit, is_in_nursery));
}

static void release(struct pac_managed_heap *heap, struct run run) {
    if (run.length == 0) return;
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        struct unit *record = known_unit_at(start);
        PUT(known_unit_entry(&heap->tagging, (uintptr_t)start), 0);
        STORE(&record->managed_heap, NULL);
        STORE(&record->managed_nursery, NULL);
        record->managed_head = NULL;
        STORE(&record->kind, KIND_NONE);
    }
    memcheck_forbid(run.start, run_bytes(run));
    FETCH_SUB(&heap->space.held, run_bytes(run));
    FETCH_SUB(&held_by_all, run_bytes(run));
    pages_give_back(&heap->space.source, run);
}

/* Counts up to `most` units as held, and returns how many: 0 if the limit leaves fewer than `least`. */
static size_t reserve(struct pac_managed_heap *heap, size_t least, size_t most) {
    size_t held = LOAD(&heap->space.held);
    size_t length = 0;
    do {
        length = min_size(most, excess_over(heap->options.limit, held) / UNIT_SIZE);
        if (length < least) return 0;
    } while (!COMPARE_EXCHANGE(&heap->space.held, &held, held + length * UNIT_SIZE));
    return length;
}

/* A single unit comes with more, so that a growing heap gets huge pages. A long object may never be touched. */
static struct run obtain(struct pac_managed_heap *heap, size_t length, bool *is_zero) {
    if (excess_over(heap->options.limit, LOAD(&heap->space.held)) / UNIT_SIZE < length) return no_run;
    if (LOAD(&heap->space.held) >= HUGE_HEAP_MIN) page_source_hasten(&heap->space.source);
    struct page_request request = {&heap->space.source, length, .is_dense = length == 1, .may_pass_mark = true};
    struct run taken = pages_take(request, is_zero);
    if (!taken.start) return no_run;
    struct run run = {taken.start, reserve(heap, length, length == 1 ? taken.length : length)};
    if (run.length < taken.length) pages_give_back(&heap->space.source, run_between(run_end(run), run_end(taken)));
    if (run.length == 0) return no_run;
    FETCH_ADD(&held_by_all, run_bytes(run));
    memcheck_allow(run.start, run_bytes(run));
    if (!*is_zero && vacated_memory_is_wiped()) wipe(run.start, run_bytes(run));
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        STORE(&known_unit_at(start)->kind, KIND_MANAGED);
        make_known(heap, start, false);
    }
    return run;
}

static struct managed_unit *format(struct pac_managed_heap *heap, struct run run) {
    struct managed_unit *unit = memset(run.start, 0, sizeof *unit);
    unit->tail_count = (uint32_t)run.length - 1;
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        known_unit_at(start)->managed_head = unit;
        STORE_RELEASE(&known_unit_at(start)->managed_heap, heap);
    }
    return unit;
}

static struct run run_of_unit(struct managed_unit *unit) {
    return (struct run){(char *)unit, 1 + unit->tail_count};
}

static void list_as_empty(struct old_space *space, struct managed_unit *unit) {
    list_prepend(&space->empty, &unit->node);
    STORE(&space->empty_count, LOAD(&space->empty_count) + 1);
}

static struct managed_unit *unlist_empty(struct old_space *space) {
    struct managed_unit *unit = take_first_unit(&space->empty);
    if (unit) STORE(&space->empty_count, LOAD(&space->empty_count) - 1);
    return unit;
}

/* `room` is in cells. The caller holds the heap's lock. */
static void list_by_room(struct old_space *space, struct managed_unit *unit, size_t room) {
    if (room == UNIT_CELLS) {
        list_as_empty(space, unit);
    } else {
        list_append(room < ROOM_MIN      ? &space->full
                    : unit->is_condemned ? &space->sparse
                                         : &space->partial,
                    &unit->node);
    }
}

void units_give(struct mutator *holder, struct managed_unit *unit, bool is_spent) {
    struct pac_managed_heap *heap = holder->heap;
    size_t room = is_spent ? 0 : room_in(unit);
    lock_acquire(&heap->lock);
    if (holder->sweep_count != heap->space.sweep_count) {
        list_append(&heap->space.unswept, &unit->node);
    } else {
        list_by_room(&heap->space, unit, room);
    }
    lock_release(&heap->lock);
}

static void wipe_white_objects(struct managed_unit *unit, uint8_t white) {
    FOR_EACH_CELL_WITH (white, cell, unit)
        wipe(object_at(unit, cell) - HEADER_SIZE, CELL);
}

/* Returns the tail that a dead object has left, if any. */
static struct run sweep(const struct pac_managed_heap *heap, struct managed_unit *unit) {
    bool wipes = vacated_memory_is_wiped();
    if (wipes) wipe_white_objects(unit, other_colour(heap->black));
    side_table_sweep(unit, heap->black);
    if (LOAD(&unit->sides[UNIT_CELLS - 1]) != 0 || unit->tail_count == 0) return no_run;
    struct run tail = {(char *)unit + UNIT_SIZE, unit->tail_count};
    if (wipes) wipe(tail.start - HEADER_SIZE, run_bytes(tail));
    unit->tail_count = 0;
    return tail;
}

void units_sweep_held(struct pac_managed_heap *heap, struct managed_unit *unit) {
    release(heap, sweep(heap, unit));
}

static bool is_worth_emptying(const struct pac_managed_heap *heap, size_t room) {
    return has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) && room < UNIT_CELLS &&
           (room >= SPARSE_ROOM || has_flag(heap, PAC_MANAGED_TORTURE_COLLECT | PAC_MANAGED_TORTURE_MOVE));
}

/* The caller holds the heap's lock, which this drops meanwhile. An empty unit goes with its tail, so that the run can
 * serve another object of that length. */
static bool sweep_next(struct pac_managed_heap *heap) {
    struct old_space *space = &heap->space;
    struct managed_unit *unit = take_first_unit(&space->unswept);
    if (!unit) return false;
    space->sweeper_count++;
    bool has_enough_empty = LOAD(&space->empty_count) >= space->empties_wanted;
    lock_release(&heap->lock);

    struct run freed = sweep(heap, unit);
    size_t room = unit->resident_count == 0 ? UNIT_CELLS : room_in(unit);
    unit->is_condemned = is_worth_emptying(heap, room);
    bool goes = room == UNIT_CELLS && (freed.start || has_enough_empty);
    release(heap, goes ? (struct run){(char *)unit, 1 + freed.length} : freed);

    lock_acquire(&heap->lock);
    if (!goes) list_by_room(space, unit, room);
    space->sweeper_count--;
    return true;
}

void units_begin_sweep(struct pac_managed_heap *heap, size_t empty_bytes_wanted) {
    struct old_space *space = &heap->space;
    lock_acquire(&heap->lock);
    list_join(&space->unswept, &space->partial);
    list_join(&space->unswept, &space->sparse);
    list_join(&space->unswept, &space->full);
    space->empties_wanted = empty_bytes_wanted / UNIT_SIZE;
    space->sweep_count++;
    STORE(&space->may_have_holes, true);
    lock_release(&heap->lock);
}

/* Returns false if there are no more empty units than are wanted. The caller holds the heap's lock. */
static bool release_one_empty(struct pac_managed_heap *heap, size_t wanted) {
    if (LOAD(&heap->space.empty_count) <= wanted) return false;
    struct managed_unit *unit = unlist_empty(&heap->space);
    lock_release(&heap->lock);
    release(heap, run_of_unit(unit));
    lock_acquire(&heap->lock);
    return true;
}

bool units_sweep_some(struct pac_managed_heap *heap, size_t *budget) {
    lock_acquire(&heap->lock);
    while (*budget > 0 && (sweep_next(heap) || release_one_empty(heap, heap->space.empties_wanted)))
        spend(budget, SWEEP_WORK);
    bool is_over = *budget > 0 && heap->space.sweeper_count == 0;
    lock_release(&heap->lock);
    if (budget_settle_some_pages(RELEASE_STEP)) return is_over;
    *budget = 0;
    return false;
}

void units_release_empty(struct pac_managed_heap *heap) {
    lock_acquire(&heap->lock);
    while (release_one_empty(heap, 0))
        continue;
    struct run spare = heap->space.spare;
    heap->space.spare = no_run;
    lock_release(&heap->lock);
    release(heap, spare);
}

static struct managed_unit *take_partial(struct pac_managed_heap *heap) {
    struct old_space *space = &heap->space;
    lock_acquire(&heap->lock);
    for (size_t count = 0; !space->partial.first && count < LAZY_SWEEPS_MAX && sweep_next(heap);)
        count++;
    struct managed_unit *unit = take_first_unit(space->partial.first ? &space->partial : &space->sparse);
    if (!unit && !space->unswept.first) STORE(&space->may_have_holes, false);
    lock_release(&heap->lock);
    if (unit) unit->is_condemned = false;
    return unit;
}

struct managed_unit *units_take_with_room(struct mutator *mutator, size_t cells, size_t tries) {
    struct list passed = {NULL};
    struct managed_unit *found = NULL;
    for (struct managed_unit *unit; !found && tries-- > 0 && (unit = take_partial(mutator->heap));) {
        if (side_table_find_room(unit, 0, cells).start < UNIT_CELLS) {
            found = unit;
        } else {
            list_append(&passed, &unit->node);
        }
    }
    for (struct managed_unit *unit; (unit = take_first_unit(&passed));)
        units_give(mutator, unit, cells <= SHORT_CELLS_MAX);
    return found;
}

static struct run split_first(struct run *run) {
    struct run first = {run->start, 1};
    *run = run_between(run_end(first), run_end(*run));
    return first;
}

/* Two threads may both have come for more. */
static void keep_spare(struct pac_managed_heap *heap, struct run run) {
    lock_acquire(&heap->lock);
    bool is_kept = !heap->space.spare.start;
    if (is_kept) heap->space.spare = run;
    lock_release(&heap->lock);
    if (!is_kept) release(heap, run);
}

struct managed_unit *units_take_empty(struct pac_managed_heap *heap) {
    struct old_space *space = &heap->space;
    lock_acquire(&heap->lock);
    for (size_t count = 0; !space->empty.first && count < LAZY_SWEEPS_MAX && sweep_next(heap);)
        count++;
    struct managed_unit *unit = unlist_empty(space);
    struct run fresh = unit || !space->spare.start ? no_run : split_first(&space->spare);
    lock_release(&heap->lock);
    if (unit) return unit;
    if (!fresh.start) {
        struct run run = obtain(heap, 1, &(bool){false});
        if (!run.start) return NULL;
        fresh = split_first(&run);
        keep_spare(heap, run);
    }
    return format(heap, fresh);
}

bool units_run_short(const struct pac_managed_heap *heap, size_t bytes) {
    return LOAD(&heap->space.empty_count) < bytes / UNIT_SIZE && !LOAD(&heap->space.may_have_holes);
}

bool units_stock_up(struct pac_managed_heap *heap) {
    struct run run = obtain(heap, 1, &(bool){false});
    if (!run.start) return false;
    while (run.start) {
        struct managed_unit *unit = format(heap, split_first(&run));
        lock_acquire(&heap->lock);
        list_as_empty(&heap->space, unit);
        lock_release(&heap->lock);
    }
    return true;
}

/* The object ends where its run does, which leaves the start of the first unit to others. */
char *units_take_overhanging(struct pac_managed_heap *heap, size_t cells) {
    size_t tail_count = units_for((cells - UNIT_CELLS) * CELL);
    bool is_zero = false;
    struct run run = obtain(heap, 1 + tail_count, &is_zero);
    if (!run.start) return NULL;
    size_t cell = min_size(UNIT_CELLS + tail_count * (UNIT_SIZE / CELL) - cells, UNIT_CELLS - 1);
    char *object = object_at(format(heap, run), cell);
    if (!is_zero) os_zero(object, cells * CELL - HEADER_SIZE);
    return object;
}

/* The record may be another user's, who is changing it. Then it names neither this heap nor its mutators. */
RACY_READER static struct managed_unit *head_if_ours(const struct unit *record, const struct pac_managed_heap *heap) {
    bool is_ours = record && LOAD(&record->kind) == KIND_MANAGED && LOAD_ACQUIRE(&record->managed_heap) == heap;
    return is_ours ? record->managed_head : NULL;
}

struct gathering {
    const struct pac_managed_heap *heap;
    struct list units;
};

static const char *gather(struct unit *record, void *context) {
    struct gathering *gathering = context;
    struct managed_unit *unit = head_if_ours(record, gathering->heap);
    if (unit && (char *)unit == record->start) list_append(&gathering->units, &unit->node);
    return NULL;
}

struct list units_take_all(struct pac_managed_heap *heap) {
    struct old_space *space = &heap->space;
    struct gathering gathering = {heap, {NULL}};
    space->empty = space->partial = space->sparse = space->full = space->unswept = gathering.units;
    STORE(&space->empty_count, 0);
    address_map_visit_units(gather, &gathering);
    return gathering.units;
}

void units_release_all(struct pac_managed_heap *heap) {
    struct list units = units_take_all(heap);
    for (struct managed_unit *unit; (unit = take_first_unit(&units));)
        release(heap, run_of_unit(unit));
    release(heap, heap->space.spare);
    budget_settle_pages();
}

void units_set_nursery(struct mutator *mutator, struct managed_unit *unit, bool is_in_it) {
    STORE(&known_unit_at(unit)->managed_nursery, is_in_it ? mutator : NULL);
    make_known(mutator->heap, unit, is_in_it);
}

RACY_READER struct managed_unit *units_nursery_around(const struct mutator *mutator, uintptr_t address) {
    const struct unit *record = unit_at((void *)address);
    bool is_its = record && LOAD(&record->kind) == KIND_MANAGED && LOAD(&record->managed_nursery) == mutator;
    return is_its ? record->managed_head : NULL;
}

char *units_object_around(const struct pac_managed_heap *heap, uintptr_t address) {
    const struct managed_unit *unit = head_if_ours(unit_at((void *)address), heap);
    if (!unit || address < (uintptr_t)object_at(unit, 0)) return NULL;
    return side_table_object_over(unit, min_size(cell_at(unit, (char *)address), UNIT_CELLS - 1));
}
