#include "gc/roots/roots.h"

#include "gc/mark/range_set.h"
#include "gc/roots/carried.h"
#include "gc/roots/dead_stacks.h"
#include "gc/roots/holes.h"
#include "gc/roots/split_pointers.h"
#include "heap/base/address_map.h"
#include "heap/base/metadata.h"
#include "heap/shards/large.h"

extern HIDDEN const struct range __start_pacmalloc_not_roots[];
extern HIDDEN const struct range __stop_pacmalloc_not_roots[];

static struct scratch areas;
static struct scratch heap;     /* a range set: units and large blocks */
static struct scratch excluded; /* a range set: those, the heap's own records, and dead parts of stacks */
static struct scratch holes;
static enum purpose current_purpose;

static void exclude(struct range range, void *is_whole) {
    *(bool *)is_whole &= range_set_add(&excluded, range);
}

/* Scratch arrays move as they grow, so they are noted where the list of areas saw them, before any can. */
static bool exclude_own_memory(void) {
    bool is_whole = true;
    excluded.length = 0;
    for (const struct scratch *scratch = scratch_registry(); scratch; scratch = scratch->next)
        exclude(range_of(scratch->bytes, scratch->capacity), &is_whole);
    for (const struct range *range = __start_pacmalloc_not_roots; range < __stop_pacmalloc_not_roots; range++)
        exclude(*range, &is_whole);
    metadata_visit_pieces(exclude, &is_whole);
    large_visit_cached(exclude, &is_whole);
    return is_whole;
}

struct listing {
    bool is_whole;
    struct range units; /* the run that is being listed */
};

static void list_if_large(struct map_entry *entry, void *context) {
    struct listing *listing = context;
    const char *start = LOAD(&entry->large_start);
    if (start && (entry->large_state || current_purpose != TO_RECLAIM))
        listing->is_whole &= range_set_add(&heap, range_of(start, LOAD(&entry->large_size)));
}

/* A managed heap's units hold no blocks, and are roots like any other mapping. */
static const char *list_unit(struct unit *unit, void *context) {
    struct listing *listing = context;
    if (LOAD(&unit->kind) == KIND_MANAGED) return NULL;
    if ((uintptr_t)unit->start != listing->units.end) {
        listing->is_whole &= range_set_add(&heap, listing->units);
        listing->units = range_of(unit->start, 0);
    }
    listing->units.end += UNIT_SIZE;
    return NULL;
}

static bool list_heap(void) {
    struct listing listing = {true, {0, 0}};
    heap.length = 0;
    address_map_visit_units(list_unit, &listing);
    listing.is_whole &= range_set_add(&heap, listing.units);
    if (large_usage().blocks > 0) address_map_visit_entries(list_if_large, &listing);
    bool is_whole = listing.is_whole;
    range_set_sort(&heap);
    FOR_EACH (const struct range, range, &heap)
        exclude(*range, &is_whole);
    return is_whole;
}

const char *roots_find(const struct world *world, enum purpose purpose) {
    current_purpose = purpose;
    if (!scratch_reserve(&excluded, 4 * KIB) || !reading_prepare()) return NO_MEMORY_TO_TRACE;
    if (!os_read_areas(&areas)) return "/proc/self/maps cannot be read";
    if (!exclude_own_memory() || !list_heap() || !dead_stacks_add(&excluded, &areas, world)) return NO_MEMORY_TO_TRACE;
    if (purpose == TO_REPORT && !range_set_add(&excluded, frames_of_exited_main(&areas, world)))
        return NO_MEMORY_TO_TRACE;
    if (carried_overlaps(&heap)) return "part of the heap is left out of forks";
    range_set_sort(&excluded);
    return holes_find(&holes, &heap, &areas);
}

bool roots_confine(const struct scratch *ranges) {
    bool is_whole = true;
    for (struct range rest = {0, UINTPTR_MAX}; range_size(rest) > 0;)
        exclude(range_set_take_gap(ranges, &rest), &is_whole);
    range_set_sort(&excluded);
    return is_whole;
}

/* Whatever the program has written in a hole is a root too. */
static bool visit_area(const struct area *area, const struct root_visitor *visitor) {
    for (struct range rest = area->range, part; range_size(part = range_set_take_gap(&excluded, &rest)) > 0;) {
        if (!read_in_place_if_safe(area, part, visitor)) return false;
    }
    for (struct range rest = area->range, hole; range_size(hole = range_set_first_in(&holes, rest)) > 0;) {
        if (!read_by_copying(area, hole, visitor)) return false;
        rest.start = hole.end;
    }
    return true;
}

static struct range heap_bounds(void) {
    const struct range *first = SCRATCH_FIRST(struct range, &heap);
    size_t count = SCRATCH_COUNT(struct range, &heap);
    return count > 0 ? range_hull(first[0], first[count - 1]) : (struct range){0, 0};
}

const char *roots_visit(const struct world *world, const struct root_visitor *visitor) {
    return roots_visit_chosen(area_may_hold_pointers, world, visitor);
}

const char *roots_visit_chosen(bool (*is_chosen)(const struct area *area), const struct world *world,
                               const struct root_visitor *visitor) {
    const struct root_visitor *joiner = joining_seams(visitor);
    FOR_EACH (const struct area, area, &areas) {
        if (is_chosen(area) && !carried_has(area) && !visit_area(area, joiner)) return "a mapping cannot be read";
    }
    const char *failure = carried_visit(visitor);
    if (failure) return failure;
    visitor->copied(range_of(world->registers.bytes, world->registers.length), IN_REGISTER);
    visitor->copied(range_of(world->threads.bytes, world->threads.length), IN_REGISTER);
    if (current_purpose != TO_REPORT && !visit_register_sums(world, &areas, heap_bounds(), visitor))
        return "a stack cannot be read";

    /* A block with a protected page could not be used again, so it stays. */
    FOR_EACH (const struct range, hole, &holes) {
        visitor->copied(range_of(&hole->start, sizeof hole->start), IN_KERNEL);
        if (!visit_seam_at(hole->start, visitor) || !visit_seam_at(hole->end, visitor))
            return "a mapping cannot be read";
    }
    return NULL;
}

const struct scratch *roots_heap(void) {
    return &heap;
}

const struct scratch *roots_holes(void) {
    return &holes;
}

const struct scratch *roots_areas(void) {
    return &areas;
}
