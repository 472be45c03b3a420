#include "managed/check.h"

#include <stdlib.h>
#include <string.h>

#include "managed/cycle/safepoint.h"
#include "managed/mark/ephemeron_table.h"
#include "managed/mark/finalization.h"
#include "managed/mark/grey.h"
#include "managed/space/roots.h"
#include "managed/young/nursery.h"
#include "os/output.h"

static const char not_remembered[] = "it refers to a young object";
static const char not_shared[] = "it is shared, and refers to an object that is not";
static const char dangling[] = "it refers to no live object; a root may also have been missed";

struct check {
    struct pac_managed_heap *heap;
    struct range_list remembered; /* sorted */
    bool knows_remembered;        /* there was memory for that */
    size_t unit_count;
    struct mutator *owner; /* of the roots or young objects that are being checked */
    char *object;          /* whose children are being checked, or null for roots */
    slot *place;           /* the first that is wrong */
    const char *fault;     /* how */
};

static bool is_marking(const struct pac_managed_heap *heap) {
    return heap->stage != IDLE && heap->stage != SWEEPING_UNITS;
}

static bool is_dead(const struct pac_managed_heap *heap, const char *object) {
    return !is_marking(heap) && is_white(heap, object);
}

static bool is_remembered(const struct check *check, const slot *place) {
    const struct range_list *list = &check->remembered;
    size_t index = ranges_ending_by(list->ranges, list->count, sizeof *list->ranges, (uintptr_t)place);
    return !check->knows_remembered || (index < list->count && range_holds(list->ranges[index], (uintptr_t)place));
}

static void toggle_if_young(char *object, void *unused) {
    (void)unused;
    if (!is_old(header_word(object))) PUT(side_of(object), LOAD(side_of(object)) ^ YOUNG_START);
}

static void toggle_young_starts(struct pac_managed_heap *heap) {
    FOR_EACH_MUTATOR (each, heap) {
        FOR_EACH_UNIT (unit, &each->nursery.used)
            nursery_visit_objects(unit, toggle_if_young, NULL);
    }
}

static struct mutator *owner_if_young(const struct check *check, char *object) {
    FOR_EACH_MUTATOR (each, check->heap) {
        const struct managed_unit *unit = units_nursery_around(each, (uintptr_t)object);
        if (unit) return object >= object_at(unit, 0) && LOAD(side_of(object)) == YOUNG_START ? each : NULL;
    }
    return NULL;
}

static const char *fault_in(const struct check *check, const slot *place, char *target) {
    uintptr_t header = check->object ? header_word(check->object) : YOUNG;
    struct mutator *owner = owner_if_young(check, target);
    bool is_old_target = !owner && units_object_around(check->heap, (uintptr_t)target) == target;
    REQUIRE(is_old_target ? !is_dead(check->heap, target) : owner != NULL, dangling);
    REQUIRE((header & STATE_BITS) != SHARED || (header_word(target) & STATE_BITS) == SHARED, not_shared);
    if (is_old_target) return NULL;
    REQUIRE(!is_old(header) || is_remembered(check, place), not_remembered);
    REQUIRE(is_old(header) || owner == check->owner, "it refers to another thread's young object");
    return NULL;
}

static void check_slot(slot *place, void *context) {
    struct check *check = context;
    char *target = referent_of(&check->heap->tagging, LOAD(place));
    if (!target || check->fault) return;
    check->place = place;
    check->fault = fault_in(check, place, target);
}

static void check_roots(struct range words, void *check) {
    FOR_EACH_SLOT_IN (place, words)
        check_slot(place, check);
}

static void check_children(char *object, void *context) {
    struct check *check = context;
    uintptr_t header = header_word(object);
    if (check->fault || has_moved(header)) return;
    check->object = object;
    visit_slots(object, header, check_slot, check);
}

static const char *check_header(uintptr_t header) {
    size_t number = (header & PAC_MANAGED_TYPE_BITS_) >> TYPE_SHIFT;
    REQUIRE(number > 0 && number <= type_count() && type_in(header), "an object's header names no type");
    REQUIRE(cells_in(header) * CELL >= HEADER_SIZE + type_in(header)->size, "an object is shorter than its type");
    REQUIRE((cells_in(header) > SMALL_CELLS_MAX) == !!(header & LARGE_OBJECT), "an object's header has a wrong size");
    return NULL;
}

/* Sets `*end` to the cell after the object. */
static const char *check_old_object(const struct check *check, const struct managed_unit *unit, size_t cell,
                                    size_t *end) {
    const struct pac_managed_heap *heap = check->heap;
    char *object = object_at(unit, cell);
    uintptr_t header = header_word(object);
    uint8_t side = LOAD(&unit->sides[cell]);
    *end = cell + 1;
    while (LOAD(&unit->sides[*end]) != 0 && !(LOAD(&unit->sides[*end]) & START))
        ++*end;
    REQUIRE(side & START, "a side table covers a cell that is in no object");
    REQUIRE(side == (START | heap->black) || (heap->stage != IDLE && is_white(heap, object)) ||
                (is_marking(heap) && side == (START | IS_GREY | heap->black)),
            "an object has a colour that does not fit the collector's stage");
    if (is_dead(heap, object)) return NULL;
    if (has_moved(header)) {
        REQUIRE(unit->is_condemned && is_white(heap, object), "an object has moved from a unit that is not condemned");
        return NULL;
    }
    REQUIRE(is_old(header), "a side table has an object that is not old");
    const char *broken = check_header(header);
    REQUIRE(!broken, broken);
    REQUIRE(*end == min_size(cell + cells_in(header), UNIT_CELLS), "a side table disagrees with an object's size");
    REQUIRE(cell + cells_in(header) <= UNIT_CELLS + unit->tail_count * (UNIT_SIZE / CELL),
            "an object overruns its units");
    bool is_ephemeron = type_in(header) == heap->ephemeron_type;
    uintptr_t link = is_ephemeron ? LOAD(&((struct ephemeron *)(void *)object)->link) : 0;
    REQUIRE(is_marking(heap) || link == 0 || link == HAS_ZERO_KEY, "an ephemeron is waiting outside a marking");
    return NULL;
}

static const char *check_pieces(const struct managed_unit *unit) {
    size_t cell = 0;
    for (const struct extent *piece = unit->pieces; piece < unit->pieces + unit->piece_count; piece++) {
        REQUIRE(cell <= piece->start && piece->start <= piece->end && piece->end <= UNIT_CELLS,
                "a nursery's pieces are out of order");
        for (cell = piece->start; cell < piece->end;) {
            uintptr_t header = header_word(object_at(unit, cell));
            const char *broken = check_header(header);
            REQUIRE(!broken, broken);
            REQUIRE(is_old(header) == (LOAD(&unit->sides[cell]) != 0) && !has_moved(header),
                    "an object in a nursery disagrees with the side table");
            cell += cells_in(header);
        }
        REQUIRE(cell == piece->end, "a young object overruns its piece");
    }
    return NULL;
}

/* Where a unit is, as far as that bears on what it may hold. */
struct place {
    struct mutator *nursery; /* whose, or null */
    bool has_young;
    bool is_empty;
};

typedef const char *unit_check(struct check *check, struct managed_unit *unit, struct place place);

static const char *check_structure(struct check *check, struct managed_unit *unit, struct place place) {
    for (size_t index = 0; index <= unit->tail_count; index++) {
        const struct unit *record = unit_at((char *)unit + index * UNIT_SIZE);
        REQUIRE(record && LOAD(&record->kind) == KIND_MANAGED && LOAD(&record->managed_heap) == check->heap &&
                    record->managed_head == unit,
                "the address map disagrees with a managed unit");
    }
    check->unit_count += 1 + unit->tail_count;
    REQUIRE(!place.nursery || units_nursery_around(place.nursery, (uintptr_t)unit), "a nursery has another's unit");
    REQUIRE((unit->piece_count > 0) == place.has_young, "a unit has young objects outside a nursery, or none in one");
    REQUIRE(unit->tail_count == 0 || LOAD(&unit->sides[UNIT_CELLS - 1]), "a unit has a tail and no object in it");
    bool is_empty = side_table_find(unit, 0, 0xff) == UNIT_CELLS;
    REQUIRE(is_empty || !(place.is_empty || (place.nursery && unit->resident_count == 0)),
            "a unit that counts as empty has an object");
    REQUIRE(is_marking(check->heap) || !unit->has_overflowed, "a unit has grey objects outside a marking");
    const char *broken = check_pieces(unit);
    for (size_t cell = 0; !broken && (cell = side_table_find(unit, cell, 0xff)) < UNIT_CELLS;)
        broken = check_old_object(check, unit, cell, &cell);
    return broken;
}

static const char *check_references(struct check *check, struct managed_unit *unit, struct place place) {
    check->owner = place.nursery;
    FOR_EACH_CELL_WITH (START, cell, unit) {
        if (!is_dead(check->heap, object_at(unit, cell))) check_children(object_at(unit, cell), check);
    }
    nursery_visit_objects(unit, check_children, check);
    return check->fault;
}

static const char *check_list(struct check *check, const struct list *units, struct place place, unit_check *test) {
    FOR_EACH_UNIT (unit, units) {
        REQUIRE(list_node_is_linked(&unit->node), "a list of managed units is broken");
        const char *broken = test(check, unit, place);
        REQUIRE(!broken, broken);
    }
    return NULL;
}

static const char *check_all_units(struct check *check, unit_check *test) {
    const struct old_space *space = &check->heap->space;
    const struct list *lists[] = {&space->partial, &space->sparse, &space->full, &space->unswept};
    const struct place old = {NULL, false, false};
    const char *broken = check_list(check, &space->empty, (struct place){.is_empty = true}, test);
    for (size_t index = 0; index < COUNT_OF(lists) && !broken; index++)
        broken = check_list(check, lists[index], old, test);
    FOR_EACH_MUTATOR (each, check->heap) {
        if (!broken) broken = check_list(check, &each->nursery.used, (struct place){each, true, false}, test);
        if (!broken) broken = check_list(check, &each->nursery.waiting, (struct place){each, false, false}, test);
        for (size_t which = 0; which < COUNT_OF(each->fillings) && !broken; which++)
            broken = each->fillings[which].unit ? test(check, each->fillings[which].unit, old) : NULL;
    }
    return broken;
}

static size_t length_of(const struct list *units) {
    size_t length = 0;
    FOR_EACH_UNIT (unit, units)
        length++;
    return length;
}

static const char *check_mutator(struct check *check, struct mutator *mutator) {
    const struct nursery *nursery = &mutator->nursery;
    REQUIRE(nursery->unit_count == length_of(&nursery->used) + length_of(&nursery->waiting),
            "a nursery miscounts its units");
    REQUIRE(mutator->inline_part.cursor_ <= nursery->piece_end, "a nursery's cursor has passed its limit");
    REQUIRE(is_marking(check->heap) || mutator->greys.count == 0, "a thread has grey objects outside a marking");
    for (const struct filling *each = mutator->fillings; each < mutator->fillings + COUNT_OF(mutator->fillings);
         each++) {
        REQUIRE(!each->unit || side_table_find(each->unit, cell_at(each->unit, each->next), COLOURS) >=
                                   cell_at(each->unit, each->end),
                "a hole that is being filled has an object in it");
    }
    for (size_t index = 0; index < mutator->remembered_count; index++) {
        slot *place = mutator->remembered[index];
        REQUIRE(units_object_around(check->heap, (uintptr_t)place), "a remembered slot is in no old object");
        check->knows_remembered &= range_list_add(&check->remembered, range_of((void *)place, sizeof *place));
    }
    return NULL;
}

static const char *check_collector(const struct pac_managed_heap *heap) {
    const struct marker *marker = &heap->marker;
    REQUIRE(LOAD(&heap->space.empty_count) == length_of(&heap->space.empty), "a heap miscounts its empty units");
    REQUIRE(heap->stage == SWEEPING_UNITS || !heap->space.unswept.first, "a unit is unswept outside a sweep");
    REQUIRE(is_marking(heap) || !(marker->greys.count || marker->large_objects || heap->packets || heap->overflowed),
            "the marker has grey objects outside a marking");
    REQUIRE(is_marking(heap) || heap->ephemerons.waiting_count == 0, "an ephemeron is waiting outside a marking");
    return NULL;
}

/* The structures come first, as the references are judged by them. */
static const char *check_stopped(struct check *check) {
    struct pac_managed_heap *heap = check->heap;
    FOR_EACH_MUTATOR (each, heap)
        nursery_note_cursor(each);
    const char *broken = check_all_units(check, check_structure);
    if (!broken) broken = check_collector(heap);
    FOR_EACH_MUTATOR (each, heap)
        broken = broken ? broken : check_mutator(check, each);
    REQUIRE(!broken, broken);
    REQUIRE((check->unit_count + heap->space.spare.length) * UNIT_SIZE == LOAD(&heap->space.held),
            "a managed unit is lost");

    check->remembered.count = ranges_sort(check->remembered.ranges, check->remembered.count);
    toggle_young_starts(heap);
    FOR_EACH_MUTATOR (each, heap) {
        check->owner = each;
        roots_visit_precise(each, check_roots, check);
    }
    finalization_visit(heap, check_slot, check);
    broken = check->fault ? check->fault : check_all_units(check, check_references);
    toggle_young_starts(heap);
    return broken;
}

static const char *run_check(struct mutator *mutator, struct check *check) {
    *check = (struct check){.heap = mutator->heap, .knows_remembered = true};
    const char *broken = check_stopped(check);
    range_list_free(&check->remembered);
    return broken;
}

const char *managed_check(struct mutator *mutator) {
    struct check check;
    REQUIRE(stop_mutators(mutator), "a thread reaches no safepoint");
    const char *broken = run_check(mutator, &check);
    restart_mutators(mutator);
    if (!check.fault) return broken;
    REQUIRE(check.object, "a root refers to no live object of its thread");
    REQUIRE(broken != not_remembered,
            "missed write barrier: an old object refers to a young one, and is not remembered");
    REQUIRE(broken != not_shared, "missed write barrier: a shared object refers to one that is not shared");
    return "missed write barrier or root: a child refers to no live object of its thread";
}

void managed_verify(struct mutator *mutator) {
    struct check check;
    if (!stop_mutators(mutator)) return;
    const char *broken = run_check(mutator, &check);
    restart_mutators(mutator);
    if (!broken) return;
    struct text message = {0};
    if (!check.fault) {
        text_add(&message, "corrupt managed heap");
    } else if (!check.object) {
        text_add(&message, "bad root at ");
        text_add_address(&message, (void *)check.place);
    } else {
        const char *name = type_in(header_word(check.object))->name;
        text_add(&message, "missed write barrier in the ");
        text_add_quoted(&message, name, strlen(name));
        text_add(&message, " at ");
        text_add_address(&message, check.object);
        text_add(&message, ", offset ");
        text_add_number(&message, bytes_between(check.object, (void *)check.place));
    }
    text_add(&message, " (");
    text_add(&message, broken);
    text_add(&message, ")");
    os_print_line(&message);
    abort();
}
