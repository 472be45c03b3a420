/* Handshakes, after Doligez, Leroy and Gonthier: the collector posts a phase, and each mutator adopts it at its next
 * safepoint and goes on. Nobody waits. The collector itself answers for a thread that is blocked.
 *
 *   phase      on adopting it                       a store shades          new old objects are
 *   SYNC_1                                          old and new value       white
 *   SYNC_2                                          old and new value       white
 *   MARKING    minor collection; shade own roots    old value               black
 *   CLOSING    hand over grey objects               old value               black
 *   CLEARED                                         nothing                 black
 *   SWEEPING   sweep the units that it holds        nothing                 black
 *
 * tests/model/managed.pml is a model of this, and shows what is lost without each step. */
#pragma once

#include "managed/space/state.h"

/* These two are for the holder of the collector's lock. `self` is its mutator, or null for the collector's thread. */
void handshake_post(struct pac_managed_heap *heap, enum phase phase);
bool handshake_is_over(struct pac_managed_heap *heap, struct mutator *self, size_t *budget);

static inline bool handshake_is_pending(const struct mutator *mutator) {
    return LOAD(&mutator->heap->request) != LOAD(&mutator->request);
}

static inline enum phase phase_of(uint64_t request) {
    return (enum phase)(request % 256);
}

/* The caller holds the mutator's lock. Returns the work done, in bytes. */
size_t handshake_answer(struct mutator *mutator);

/* For a new mutator, under the heap's lock: it has no roots and no store in progress, so it takes the present phase at
 * once, and no handshake waits for it. */
void handshake_join(struct mutator *mutator);

/* Says, once, that this thread has kept a collection waiting too long. */
void name_straggler(struct mutator *mutator);

/* Whether a thread has been named, and has still reached no safepoint. */
bool has_straggler(struct pac_managed_heap *heap);

/* Has the collector's thread, if there is one, look for work. */
void wake_collector_thread(struct pac_managed_heap *heap);
