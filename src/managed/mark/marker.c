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

/* For an object that is black already. Returns how many of its bytes are no work yet. */
static NOINLINE size_t scan_any(struct scan scan, char *object, uintptr_t header) {
    struct pac_managed_heap *heap = scan.heap;
    if (may_be_awaited(heap, object)) ephemeron_table_wake(heap, object, push_value, &scan);
    if (header & LARGE_OBJECT) {
        queue_large(&heap->marker, object, header);
        return (cells_in(header) - 1) * CELL;
    }
    if (type_in(header) == heap->ephemeron_type) {
        scan_ephemeron(scan, (struct ephemeron *)(void *)object);
    } else {
        visit_slots(object, header, push_child, &scan);
    }
    return 0;
}

/* The common case, with the top of the stack in a register, and room above it for every child. */
struct quick_scan {
    struct tagging tagging;
    char **top;
};

ALWAYS_INLINE void push_quickly(slot *place, void *context) {
    struct quick_scan *scan = context;
    char *child = referent_of(&scan->tagging, LOAD_ACQUIRE(place));
    if (child) *scan->top++ = child;
}

/* Until the stack is empty, or the budget is spent. Returns the work done. */
static NOINLINE size_t drain(const struct scan *scan, size_t budget) {
    struct pac_managed_heap *heap = scan->heap;
    struct grey_stack *stack = &heap->marker.greys;
    struct quick_scan quick = {scan->tagging, stack->objects + stack->count};
    const uint8_t black = heap->black;
    char *queue[PREFETCH_DEPTH];
    size_t marked = 0;
    size_t deferred = 0;
    size_t left = 0;
    for (size_t entered = 0;; left++) {
        while (entered - left < PREFETCH_DEPTH && quick.top > stack->objects && marked + left * sizeof(slot) < budget) {
            char *object = *--quick.top;
            __builtin_prefetch((const void *)side_of(object), 1);
            __builtin_prefetch(object - HEADER_SIZE);
            __builtin_prefetch(object + CELL);
            queue[entered++ % PREFETCH_DEPTH] = object;
        }
        if (left == entered) break;
        char *object = queue[left % PREFETCH_DEPTH];
        uint8_t side = LOAD(side_of(object));
        if (side != (START | other_colour(black)) && !(side & IS_GREY)) continue;
        uintptr_t header = header_word(object);
        paint(object, cells_in(header), black);
        marked += cells_in(header) * CELL;
        uint64_t child_words = type_in(header)->child_words;
        if (LIKELY(!(child_words & NOT_SIMPLE) && !(header & LARGE_OBJECT) && !scan->copier &&
                   quick.top < stack->objects + GREY_STACK_MAX - 64 && !may_be_awaited(heap, object))) {
            visit_simple_slots(object, child_words, push_quickly, &quick);
        } else {
            stack->count = (size_t)(quick.top - stack->objects);
            size_t bytes = scan_any(*scan, object, header);
            quick.top = stack->objects + stack->count;
            marked -= bytes;
            deferred += bytes;
        }
    }
    stack->count = (size_t)(quick.top - stack->objects);
    heap->marker.marked_bytes += marked + deferred;
    return marked + left * sizeof(slot);
}

bool marker_run(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget) {
    struct scan scan = {heap->tagging, heap, copier};
    struct marker *marker = &heap->marker;
    while (*budget > 0) {
        if (marker->greys.count > 0) {
            spend(budget, drain(&scan, *budget));
        } else if (copier && copier->greys.count > 0) {
            grey_spill(heap, &copier->greys, copier->greys.count);
        } else if (!grey_refill(heap, budget)) {
            if (!marker->large_objects) return true;
            scan_some_of_large(scan, budget);
        }
    }
    return false;
}
