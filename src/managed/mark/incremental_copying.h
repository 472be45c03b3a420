/* Baker's incremental copying, of part of the heap as Lang and Dupont do it. A sweep condemns the sparse units. During
 * the next marking, whoever meets a white object in one copies it out first: the marker, or the one mutator, whose read
 * barrier sees every reference that it loads. So the mutator never holds an object that is yet to move, and the next
 * sweep finds those units empty.
 *
 * The copy is white, and is marked like any other object. One that cannot move is shaded where it is. */
#pragma once

#include "managed/mark/grey.h"

/* Returns where the object is from now on. */
char *evacuate(struct mutator *mutator, char *object);

static inline bool is_yet_to_move(const struct pac_managed_heap *heap, const char *object) {
    return object && unit_of_object(object)->is_condemned && is_white(heap, object);
}

/* Updates a slot whose object has moved already, and returns its word. */
uintptr_t follow_if_moved(const struct pac_managed_heap *heap, slot *place);

/* The read barrier: updates a slot whose object is to move, and returns its word. */
static inline uintptr_t forward_slot(struct mutator *mutator, slot *place) {
    uintptr_t word = LOAD(place);
    char *object = referent_of(&mutator->tagging, word);
    if (!is_yet_to_move(mutator->heap, object)) return word;
    word = with_referent(&mutator->tagging, word, evacuate(mutator, object));
    PUT(place, word);
    return word;
}

/* Shades what a slot refers to. `copier` is the heap's one mutator if it copies incrementally, and otherwise null. */
ALWAYS_INLINE void shade_slot(struct pac_managed_heap *heap, struct grey_stack *stack, struct mutator *copier,
                              slot *place) {
    char *object = referent_of(&heap->tagging, copier ? forward_slot(copier, place) : LOAD_ACQUIRE(place));
    if (object) shade(heap, stack, object);
}

/* The same for a mutator, which `is_shading`. */
static inline void mutator_shade_slot(struct mutator *mutator, slot *place) {
    shade_slot(mutator->heap, &mutator->greys, mutator->inline_part.is_copying_ ? mutator : NULL, place);
}

/* The flip: from now on no object is put in a condemned unit. */
void incremental_copying_begin(struct pac_managed_heap *heap);
