/* The model's `trace`. Marking a large heap is bound by cache misses, so children are pushed unseen, and each waits in
 * a short queue while its byte and its header are prefetched. */
#include "managed/mark/marker.h"

#include "managed/mark/ephemeron_table.h"

/* Objects. It is about as many misses as a core keeps in flight. */
#define PREFETCH_DEPTH 16

/* Children of a large object that are pushed at a time. */
#define LARGE_STEP (GREY_STACK_MAX / 4)

#define END_OF_LARGE ((char *)1)

struct scan {
    struct tagging tagging;
    struct pac_managed_heap *heap;
    struct mutator *copier;
};

/* The acquire pairs with the release of a store to an old object, and makes a new unit's table safe to read. */
ALWAYS_INLINE void push_child(slot *place, void *context) {
    const struct scan *scan = context;
    uintptr_t word = UNLIKELY(scan->copier) ? forward_slot(scan->copier, place) : LOAD_ACQUIRE(place);
    char *child = referent_of(&scan->tagging, word);
    if (child) grey_push(scan->heap, &scan->heap->marker.greys, child);
}

static void push_value(slot *place, void *context) {
    push_child(place, context);
}

static NOINLINE void scan_ephemeron(struct scan scan, struct ephemeron *ephemeron) {
    char *key = referent_of(&scan.tagging, follow_if_moved(scan.heap, &ephemeron->key));
    FETCH_ADD(&scan.heap->ephemerons.expected, 1);
    if (key && is_white(scan.heap, key)) {
        ephemeron_table_add(scan.heap, ephemeron, key);
    } else {
        push_value(&ephemeron->value, &scan);
    }
}

static NOINLINE void wake(struct scan scan, const char *key) {
    ephemeron_table_wake(scan.heap, key, push_value, &scan);
}

/* It goes behind the first, which may be partly done. */
static NOINLINE void queue_large(struct marker *marker, char *object, uintptr_t header) {
    struct trailer *trailer = trailer_of(object, header);
    if (trailer->next_to_scan) return;
    char *first = marker->large_objects;
    char **link = first ? &trailer_of(first, header_word(first))->next_to_scan : &marker->large_objects;
    trailer->next_to_scan = first ? *link : END_OF_LARGE;
    *link = object;
}

static NOINLINE void scan_some_of_large(struct scan scan, size_t *budget) {
    struct marker *marker = &scan.heap->marker;
    char *object = marker->large_objects;
    uintptr_t header = header_word(object);
    const struct pac_type *type = type_in(header);
    size_t count = slot_count_in(header, type);
    size_t end = min_size(marker->large_index + LARGE_STEP, count);
    for (size_t index = marker->large_index; index < end; index++)
        push_child(slot_at(object, type, index), &scan);
    spend(budget, LARGE_STEP * sizeof(slot));
    marker->large_index = end < count ? end : 0;
    if (end < count) return;
    struct trailer *trailer = trailer_of(object, header);
    marker->large_objects = trailer->next_to_scan == END_OF_LARGE ? NULL : trailer->next_to_scan;
    trailer->next_to_scan = NULL;
}

/* Returns its work, in bytes. */
ALWAYS_INLINE size_t blacken(struct scan *scan, char *object, uint8_t black, uintptr_t ephemeron_bits) {
    struct pac_managed_heap *heap = scan->heap;
    uint8_t side = LOAD(side_of(object));
    if (side != (START | other_colour(black)) && !(side & IS_GREY)) return sizeof(slot);
    uintptr_t header = header_word(object);
    size_t cells = cells_in(header);
    paint(object, cells, black);
    heap->marker.marked_bytes += cells * CELL;
    if (may_be_awaited(heap, object)) wake(*scan, object);
    if (UNLIKELY(header & LARGE_OBJECT)) {
        queue_large(&heap->marker, object, header);
        return SMALL_CELLS_MAX;
    }
    if (UNLIKELY((header & PAC_MANAGED_TYPE_BITS_) == ephemeron_bits)) {
        scan_ephemeron(*scan, (struct ephemeron *)(void *)object);
    } else {
        visit_slots(object, header, push_child, scan);
    }
    return cells * CELL;
}

/* Until the stack is empty, or the budget is spent. Returns the work done. */
static size_t drain(struct scan scan, size_t budget) {
    struct grey_stack *stack = &scan.heap->marker.greys;
    uint8_t black = scan.heap->black;
    uintptr_t ephemeron_bits = scan.heap->ephemeron_type->managed.header_;
    char *queue[PREFETCH_DEPTH];
    size_t work = 0;
    for (size_t entered = 0, left = 0;; left++) {
        while (entered - left < PREFETCH_DEPTH && stack->count > 0 && work < budget) {
            char *object = stack->objects[--stack->count];
            __builtin_prefetch((const void *)side_of(object), 1);
            __builtin_prefetch(object - HEADER_SIZE);
            queue[entered++ % PREFETCH_DEPTH] = object;
        }
        if (left == entered) return work;
        work += blacken(&scan, queue[left % PREFETCH_DEPTH], black, ephemeron_bits);
    }
}

bool marker_run(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget) {
    struct scan scan = {heap->tagging, heap, copier};
    struct marker *marker = &heap->marker;
    while (*budget > 0) {
        if (marker->greys.count > 0) {
            spend(budget, drain(scan, *budget));
        } else if (copier && copier->greys.count > 0) {
            grey_spill(heap, &copier->greys, copier->greys.count);
        } else if (!grey_refill(heap, budget)) {
            if (!marker->large_objects) return true;
            scan_some_of_large(scan, budget);
        }
    }
    return false;
}
