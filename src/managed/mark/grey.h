/* Grey objects: those that marking has found and has yet to scan.
 *
 * The marker and each mutator push them on a short stack of their own. A full stack spills into packets, which the
 * marker takes when its own is empty. If packets would take too much memory, or there is none, the objects are left
 * grey in their side tables and their units are listed as overflowed, for the marker to search. So shading never fails.
 *
 * An entry is only a hint. The marker scans it if its byte is a white or a grey start, and so passes over duplicates,
 * and over young objects, whose memory may have been used again since. */
#pragma once

#include "managed/space/state.h"

/* Moves the top `count` entries to the heap. */
void grey_spill(struct pac_managed_heap *heap, struct grey_stack *stack, size_t count);

/* Fills the marker's empty stack from a packet or an overflowed unit. False if there are none. */
bool grey_refill(struct pac_managed_heap *heap, size_t *budget);

/* Whether mutators have handed over none that the marker has not taken. */
bool grey_none_is_handed_over(struct pac_managed_heap *heap);

void grey_free_packets(struct pac_managed_heap *heap);

ALWAYS_INLINE void grey_push(struct pac_managed_heap *heap, struct grey_stack *stack, char *object) {
    if (UNLIKELY(stack->count == GREY_STACK_MAX)) grey_spill(heap, stack, GREY_STACK_MAX / 2);
    stack->objects[stack->count] = object;
    atomic_signal_fence(memory_order_seq_cst);
    stack->count++;
}

/* Only from a cycle's first handshake to its sweep. */
ALWAYS_INLINE bool is_white(const struct pac_managed_heap *heap, const char *object) {
    return LOAD(side_of(object)) == (START | other_colour(heap->black));
}

/* The model's `shade`. If the marker blackens the object in between, it scans it once more. The push comes first so
 * that the child of another thread's fork, which sees this thread stopped anywhere, loses no grey object. */
ALWAYS_INLINE void shade(struct pac_managed_heap *heap, struct grey_stack *stack, char *object) {
    if (!is_white(heap, object)) return;
    grey_push(heap, stack, object);
    atomic_signal_fence(memory_order_seq_cst);
    PUT(side_of(object), START | IS_GREY | heap->black);
}
