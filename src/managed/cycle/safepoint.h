/* Safepoints: the calls in which a mutator's objects may move, because all of its references are then on its stack or
 * in its reported roots. A thread that waits is blocked, which is a safepoint that lasts. Compaction and the checker
 * stop the world by having every other thread block. */
#pragma once

#include "managed/cycle/handshake.h"

typedef void *safepoint_work(struct mutator *mutator, void *argument);

/* Returns work(mutator, argument), called at a safepoint and with the mutator's lock held. The rest are for `work`. */
void *at_safepoint(struct mutator *mutator, safepoint_work *work, void *argument);

/* Whether another thread is waiting for this one. */
static inline bool safepoint_is_wanted(const struct mutator *mutator) {
    return handshake_is_pending(mutator) || LOAD(&mutator->heap->stopper) != 0;
}

/* Answers a handshake, and waits out another thread's stop. */
void safepoint_heed(struct mutator *mutator);

/* The first drops the mutator's lock, and the second takes it again. */
void safepoint_block(struct mutator *mutator);
void safepoint_resume(struct mutator *mutator);

/* Blocks for a moment, so that another thread can get on. `count` is the number of naps so far in this wait. */
void safepoint_nap(struct mutator *mutator, unsigned count);

void safepoint_take_collector_lock(struct mutator *mutator);

/* Returns with every other mutator blocked, and the collector's lock held; or false if one reaches no safepoint. */
bool stop_mutators(struct mutator *mutator);
void restart_mutators(struct mutator *mutator);
