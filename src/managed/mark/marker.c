/* The model's `trace`. Marking a large heap is bound by cache misses, so children are pushed unseen, and are taken off
 * the stack in batches whose bytes and headers are prefetched. */
#include "managed/mark/marker.h"

#include "managed/mark/ephemeron_table.h"

/* Objects. It is about as many misses as a core keeps in flight. */
#define BATCH_MAX 32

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

/* Whether a child is a reference is too hard to predict in this order, so this does not branch on it. */
ALWAYS_INLINE void push_quickly(slot *place, void *context) {
    struct quick_scan *scan = context;
    uintptr_t word = LOAD_ACQUIRE(place);
    uintptr_t address = word & scan->tagging.address_mask;
    size_t is_pointer = may_be_reference(&scan->tagging, word);
    size_t is_pushed = is_pointer & is_in_known_unit(&scan->tagging, address);
    if (UNLIKELY(is_pushed != is_pointer)) is_pushed = is_in_managed_unit(address);
    *scan->top = (char *)address;
    scan->top += is_pushed;
}

struct batch_of_greys {
    size_t count;
    char *objects[BATCH_MAX];
};

ALWAYS_INLINE void take_batch(struct grey_stack *stack, struct batch_of_greys *batch) {
    size_t count = min_size(stack->count, BATCH_MAX);
    char **objects = stack->objects + (stack->count -= count);
    for (size_t index = 0; index < count; index++) {
        char *object = batch->objects[index] = objects[index];
        __builtin_prefetch((const void *)side_of(object), 1);
        __builtin_prefetch(object - HEADER_SIZE);
        __builtin_prefetch(object + CELL);
    }
    batch->count = count;
}

/* Returns the work done. */
static NOINLINE size_t blacken_batch(const struct scan *scan, const struct batch_of_greys *batch) {
    struct pac_managed_heap *heap = scan->heap;
    struct grey_stack *stack = &heap->marker.greys;
    struct quick_scan quick = {scan->tagging, stack->objects + stack->count};
    char **quick_end = stack->objects + (scan->copier ? 0 : GREY_STACK_MAX - 64);
    const uint8_t black = heap->black;
    size_t marked = 0;
    size_t deferred = 0;
    for (char *const *next = batch->objects, *const *end = next + batch->count; next < end; next++) {
        char *object = *next;
        uint8_t side = LOAD(side_of(object));
        if (side != (START | other_colour(black)) && !(side & IS_GREY)) continue;
        uintptr_t header = header_word(object);
        uint64_t child_words = type_in(header)->child_words;
        if (LIKELY(!(child_words & NOT_SIMPLE) && !(header & LARGE_OBJECT) && quick.top < quick_end &&
                   !may_be_awaited(heap, object))) {
            paint(object, small_cells_in(header), black);
            marked += small_cells_in(header) * CELL;
            visit_simple_slots(object, child_words, push_quickly, &quick);
        } else {
            paint(object, cells_in(header), black);
            marked += cells_in(header) * CELL;
            stack->count = (size_t)(quick.top - stack->objects);
            deferred += scan_any(*scan, object, header);
            quick.top = stack->objects + stack->count;
        }
    }
    stack->count = (size_t)(quick.top - stack->objects);
    heap->marker.marked_bytes += marked;
    return marked - deferred + batch->count * sizeof(slot);
}

/* Until the stack is empty, or the budget is spent. One batch is on its way from memory while the other is scanned. */
static void drain(const struct scan *scan, size_t *budget) {
    struct batch_of_greys batches[2];
    batches[1].count = 0;
    for (size_t turn = 0;; turn ^= 1) {
        batches[turn].count = 0;
        if (*budget > 0) take_batch(&scan->heap->marker.greys, &batches[turn]);
        if (batches[turn ^ 1].count > 0) {
            spend(budget, blacken_batch(scan, &batches[turn ^ 1]));
        } else if (batches[turn].count == 0) {
            return;
        }
    }
}

bool marker_run(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget) {
    struct scan scan = {heap->tagging, heap, copier};
    struct marker *marker = &heap->marker;
    while (*budget > 0) {
        if (marker->greys.count > 0) {
            drain(&scan, budget);
        } else if (copier && copier->greys.count > 0) {
            grey_spill(heap, &copier->greys, copier->greys.count);
        } else if (!grey_refill(heap, budget)) {
            if (!marker->large_objects) return true;
            scan_some_of_large(scan, budget);
        }
    }
    return false;
}
