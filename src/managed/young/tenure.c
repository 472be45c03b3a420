/* The model's `publish`. */
#include "managed/young/tenure.h"

#include "managed/mark/incremental_copying.h"
#include "managed/mark/weak_reads.h"
#include "managed/young/nursery.h"

/* Objects. */
#define STACK_MAX 256

/* It is copied, and not pointed to, for the rare paths, so that the common one can keep it in registers. */
struct walk {
    struct tagging tagging;
    struct mutator *mutator;
    uintptr_t state;
    uint8_t colour;
    size_t young_cells;
    char **top;
    char **end;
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

/* Returns whether the object had still to be changed, and so has children to visit. */
ALWAYS_INLINE bool claim(struct walk *walk, char *object) {
    uintptr_t header = header_word(object);
    if ((header & walk->state) == walk->state) return false;
    PUT(header_slot(object), header | walk->state);
    if (!is_old(header)) {
        walk->young_cells += nursery_note_resident(object, header, walk->colour);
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
 * header. The marker may scan it meanwhile and miss the child, so the child is shaded, as a store would have it.
 * Returns the new count of young cells. */
static NOINLINE size_t walk_by_reversal(struct walk copy, char *current) {
    struct walk *walk = &copy;
    const struct tagging *tagging = &walk->tagging;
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
            return walk->young_cells;
        }
    }
}

ALWAYS_INLINE void visit_child(slot *place, void *context) {
    struct walk *walk = context;
    char *child = referent_of(&walk->tagging, LOAD(place));
    if (!child || !claim(walk, child)) return;
    if (LIKELY(walk->top < walk->end)) {
        *walk->top++ = child;
    } else {
        walk->young_cells = walk_by_reversal(*walk, child);
    }
}

void tenure(struct mutator *mutator, char *object, uintptr_t state) {
    char *stack[STACK_MAX];
    struct walk walk = {mutator->tagging, mutator, state, mutator->colour, 0, stack, stack + STACK_MAX};
    if (claim(&walk, object)) *walk.top++ = object;
    while (walk.top > stack) {
        object = *--walk.top;
        visit_slots(object, header_word(object), visit_child, &walk);
    }
    mutator->tenured_bytes += walk.young_cells * CELL;
}
