#include "managed/moving/relocation.h"

#include "managed/mark/finalization.h"
#include "managed/space/filling.h"
#include "managed/young/nursery.h"

static void keep(char *object) {
    if (object) PUT(side_of(object), LOAD(side_of(object)) | STAYS);
}

static void keep_ambiguous(uintptr_t address, void *heap) {
    keep(units_object_around(heap, address));
}

/* Roots that there is no memory to list need no rewriting if their objects stay. */
static void list_precise(struct range words, void *context) {
    struct relocation *relocation = context;
    if (range_list_add(&relocation->roots, words)) return;
    FOR_EACH_SLOT_IN (place, words)
        keep(referent_of(&relocation->mutator->tagging, LOAD(place)));
}

struct relocation relocation_begin(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    struct relocation relocation = {.mutator = mutator};
    FOR_EACH_MUTATOR (each, heap) {
        nursery_give_up(each);
        filling_give_up(each);
        roots_visit_ambiguous(each, keep_ambiguous, heap);
        roots_visit_precise(each, list_precise, &relocation);
    }
    relocation.roots.count = ranges_sort(relocation.roots.ranges, relocation.roots.count);
    relocation.units = units_take_all(heap);
    FOR_EACH_UNIT (unit, &relocation.units) {
        FOR_EACH_CELL_WITH (START, cell, unit) {
            if (header_word(object_at(unit, cell)) & (PINNED | LARGE_OBJECT)) keep(object_at(unit, cell));
        }
    }
    return relocation;
}

void relocation_visit_roots(const struct relocation *relocation, slot_visitor *visit, void *context) {
    for (size_t index = 0; index < relocation->roots.count; index++) {
        FOR_EACH_SLOT_IN (place, relocation->roots.ranges[index])
            visit(place, context);
    }
}

struct rewriting {
    struct tagging tagging;
    relocator *new_address;
    void *context;
};

/* A root on a blocked thread's stack refers to an object that stays, and is not written. */
static inline void rewrite(slot *place, void *context) {
    const struct rewriting *rewriting = context;
    uintptr_t word = LOAD(place);
    char *object = referent_of(&rewriting->tagging, word);
    char *moved = object ? rewriting->new_address(object, rewriting->context) : NULL;
    if (moved != object) PUT(place, with_referent(&rewriting->tagging, word, moved));
}

void relocation_rewrite(const struct relocation *relocation, relocator *new_address, void *context) {
    struct rewriting rewriting = {relocation->mutator->tagging, new_address, context};
    relocation_visit_roots(relocation, rewrite, &rewriting);
    finalization_visit(relocation->mutator->heap, rewrite, &rewriting);
    FOR_EACH_UNIT (unit, &relocation->units) {
        FOR_EACH_CELL_WITH (START, cell, unit)
            visit_slots(object_at(unit, cell), header_word(object_at(unit, cell)), rewrite, &rewriting);
    }
}

void relocation_end(struct relocation *relocation, bool discards) {
    struct pac_managed_heap *heap = relocation->mutator->heap;
    bool wipes = vacated_memory_is_wiped();
    for (struct managed_unit *unit; (unit = take_first_unit(&relocation->units));) {
        FOR_EACH_CELL_WITH (STAYS, cell, unit)
            PUT(&unit->sides[cell], START | heap->black);
        side_table_sweep(unit, heap->black); /* to recount the residents */
        unit->is_condemned = false;
        if (wipes) wipe_holes(unit, (struct extent){0, UNIT_CELLS});
        if (discards && !wipes && unit->resident_count > 0) discard_holes(unit);
        units_give(relocation->mutator, unit, false);
    }
    range_list_free(&relocation->roots);
}
