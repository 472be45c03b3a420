/* The model's `publish`. */
#include "managed/young/tenure.h"

#include "managed/mark/incremental_copying.h"
#include "managed/mark/weak_reads.h"
#include "managed/young/nursery.h"

/* Objects. */
#define STACK_MAX 256

/* Bytes. */
#define FETCHED_MAX KIB

struct walk {
    struct mutator *mutator;
    uintptr_t state;
};

/* The walk follows a key as it does any child, which is a read of it. The marker may meanwhile see a parent in place
 * of either child, and so cannot be left to trace the value. */
static NOINLINE void settle_ephemeron(struct mutator *mutator, struct ephemeron *ephemeron) {
    uintptr_t key = 0;
    uintptr_t value = 0;
    if (!ephemeron_read(mutator, ephemeron, &key, &value)) {
        ephemeron_clear(ephemeron);
    } else if (is_shading(mutator)) {
        mutator_shade_slot(mutator, &ephemeron->value);
    }
}

ALWAYS_INLINE bool is_claimed(const struct walk *walk, uintptr_t header) {
    return (header & walk->state) == walk->state;
}

/* Returns whether the object had still to be changed, and so has children to visit. */
ALWAYS_INLINE bool claim(struct walk *walk, char *object) {
    uintptr_t header = header_word(object);
    if (is_claimed(walk, header)) return false;
    PUT(header_slot(object), header | walk->state);
    if (!is_old(header)) {
        walk->mutator->tenured_bytes += nursery_note_resident(object, header, walk->mutator->colour) * CELL;
    } else if (type_in(header) == walk->mutator->heap->ephemeron_type) {
        settle_ephemeron(walk->mutator, (struct ephemeron *)(void *)object);
    }
    return true;
}

static void set_reversal_index(char *object, size_t index) {
    uintptr_t header = header_word(object);
    if (header & LARGE_OBJECT) {
        trailer_of(object, header)->reversal_index = index;
    } else {
        PUT(header_slot(object), (header & ~(low_bits(SMALL_FIELD_BITS) << INDEX_SHIFT)) | index << INDEX_SHIFT);
    }
}

static size_t reversal_index_of(char *object) {
    uintptr_t header = header_word(object);
    if (header & LARGE_OBJECT) return trailer_of(object, header)->reversal_index;
    return header >> INDEX_SHIFT & low_bits(SMALL_FIELD_BITS);
}

/* Puts another address in a slot, and returns the one that was there. The release pairs with the marker's acquire. */
static char *exchange_address(const struct tagging *tagging, slot *place, const char *address) {
    uintptr_t word = LOAD(place);
    PUT_RELEASE(place, with_referent(tagging, word, address));
    return (char *)(word & tagging->address_mask);
}

/* Each object on the path has its parent in place of the child that is being visited, and that child's index in its
 * header. The marker may scan it meanwhile and miss the child, so the child is shaded, as a store would have it. */
static void walk_by_reversal(struct walk *walk, char *current) {
    const struct tagging *tagging = &walk->mutator->tagging;
    char *parent = NULL;
    for (size_t index = 0;;) {
        uintptr_t header = header_word(current);
        const struct pac_type *type = type_in(header);
        if (index < slot_count_in(header, type)) {
            slot *place = slot_at(current, type, index++);
            char *child = referent_of(tagging, LOAD(place));
            if (!child || !claim(walk, child)) continue;
            if (is_shading(walk->mutator)) mutator_shade_slot(walk->mutator, place);
            set_reversal_index(current, index - 1);
            exchange_address(tagging, place, parent);
            parent = current;
            current = child;
            index = 0;
        } else if (parent) {
            index = reversal_index_of(parent);
            char *grandparent =
                exchange_address(tagging, slot_at(parent, type_in(header_word(parent)), index++), current);
            current = parent;
            parent = grandparent;
        } else {
            return;
        }
    }
}

/* The stack holds children that have not been looked at, and may have been claimed since. */
struct pending {
    struct walk *walk;
    char **top;
    char **end;
    uintptr_t address_mask;
    uintptr_t near_mask; /* a word's tag and unit */
    uintptr_t near_word; /* those of the last reference */
};

static NOINLINE void walk_without_stack(struct walk *walk, char *object) {
    if (claim(walk, object)) walk_by_reversal(walk, object);
}

/* Most children lie in the unit of the one before, and then one comparison shows that the word is a reference. The
 * others are often claimed already, as a list's symbols are, and would fill the stack. */
ALWAYS_INLINE void push_child(slot *place, void *context) {
    struct pending *pending = context;
    uintptr_t word = LOAD(place);
    if ((word & pending->near_mask) != pending->near_word) {
        char *far = word ? referent_of(&pending->walk->mutator->tagging, word) : NULL;
        if (!far || is_claimed(pending->walk, header_word(far))) return;
        pending->near_word = word & pending->near_mask;
    }
    char *child = (char *)(word & pending->address_mask);
    if (LIKELY(pending->top < pending->end)) {
        *pending->top++ = child;
    } else {
        walk_without_stack(pending->walk, child);
    }
}

/* What an object reaches was mostly made just before it. A thread that is reading the last message runs ahead into
 * those lines and takes them away, and the walk would fetch them back one at a time. */
static void fetch_newest(struct mutator *mutator, const char *object) {
    size_t bytes = min_size((uintptr_t)object - mutator->last_tenured, FETCHED_MAX);
    for (size_t offset = CACHE_LINE; offset < bytes; offset += CACHE_LINE)
        __builtin_prefetch(object - offset, 1);
    mutator->last_tenured = (uintptr_t)object;
}

/* Young objects come in runs with the same header. The processor can guess that, and so need not wait for one object's
 * header and type before it reads the children. */
void tenure(struct mutator *mutator, char *object, uintptr_t state) {
    char *stack[STACK_MAX];
    struct walk walk = {mutator, state};
    const struct tagging *tagging = &mutator->tagging;
    uintptr_t near_mask = tagging->tag_mask | round_down(tagging->address_mask, UNIT_SIZE);
    struct pending pending = {&walk, stack, stack + STACK_MAX, tagging->address_mask, near_mask, UINTPTR_MAX};
    fetch_newest(mutator, object);
    for (*pending.top++ = object; pending.top > stack;) {
        object = *--pending.top;
        uintptr_t header = header_word(object);
        uint64_t child_words = type_in(header)->child_words;
        if (is_old(header) || child_words & NOT_SIMPLE) {
            if (claim(&walk, object)) visit_slots(object, header, push_child, &pending);
            continue;
        }
        size_t cells = 0;
        const uint8_t colour = mutator->colour;
        for (;;) {
            PUT(header_slot(object), header | state);
            cells += nursery_note_resident(object, header, colour);
            visit_simple_slots(object, child_words, push_child, &pending);
            if (pending.top == stack || header_word(pending.top[-1]) != header) break;
            object = *--pending.top;
        }
        mutator->tenured_bytes += cells * CELL;
    }
}
