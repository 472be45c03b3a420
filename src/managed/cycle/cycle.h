/* A major collection, as a series of stages that any thread can take up where the last left off: a mutator, in a slice,
 * or the collector's own thread. No stage waits. One that needs a handshake posts it, and the next looks whether all
 * have answered. */
#pragma once

#include "managed/cycle/pace.h"
#include "managed/cycle/safepoint.h"

/* The caller holds the collector's lock. `self` is its mutator, or null. Does about so many bytes of work, beginning a
 * cycle if one is due, and returns whether it could go on at once. */
bool cycle_advance(struct pac_managed_heap *heap, struct mutator *self, size_t budget);

/* Asks for a whole cycle that begins after now. Returns what `cycles_ended` will be once that is over. */
uint64_t cycle_request(struct pac_managed_heap *heap);

/* The rest are for a mutator at a safepoint. This one does a slice, unless another thread is collecting. */
enum slice_outcome { HAS_ADVANCED, AWAITS_ANSWERS, ANOTHER_IS_COLLECTING };
enum slice_outcome cycle_try_slice(struct mutator *mutator, size_t budget);

/* Sees a whole cycle through. False if another thread reaches no safepoint. */
bool cycle_run_whole(struct mutator *mutator);

/* Returns 0, or an error number. */
int collector_thread_start(struct pac_managed_heap *heap);
void collector_thread_stop(struct pac_managed_heap *heap);
