/* Finalization by a queue, as guardians do it: no code of the program's runs inside a collection. Once the ephemerons
 * have been cleared, the registered objects that are still white are marked after all, and are then handed to the
 * threads that registered them. No mutator can reach them in between, so that marking needs no barrier. */
#pragma once

#include "managed/space/state.h"

/* False if memory is short. */
bool finalization_register(struct mutator *mutator, const char *object);

/* An object that is ready for this thread, or null. */
char *finalization_take(struct mutator *mutator);

/* In a minor collection: visits what the thread has registered since the last, and hands that to the collector. */
void finalization_promote(struct mutator *mutator, slot_visitor *visit, void *context);

/* For a thread that detaches, after its last minor collection. */
void finalization_abandon(struct mutator *mutator);

/* The collector's steps, in order. Those with a budget return whether they have finished. */
void finalization_begin_shading(struct pac_managed_heap *heap);
bool finalization_shade_some(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget);
void finalization_begin_judging(struct pac_managed_heap *heap);
bool finalization_judge_some(struct pac_managed_heap *heap, size_t *budget);
bool finalization_revive_some(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget);
bool finalization_deliver_some(struct pac_managed_heap *heap, size_t *budget);

/* With all threads stopped: visits each object that is registered or ready, but for those that are yet to be judged. */
void finalization_visit(struct pac_managed_heap *heap, slot_visitor *visit, void *context);

void finalization_free(struct pac_managed_heap *heap);
