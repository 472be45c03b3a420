/* When a major collection begins, and how fast it goes. The old generation may grow by the overhead from one cycle to
 * the next. A cycle begins when most of that is used, and each byte promoted from then on owes enough work for the
 * cycle to finish within the rest. Work is counted in bytes marked. */
#pragma once

#include "managed/space/state.h"

/* Sets the next trigger from what a marking has reached. Returns how many bytes of empty units to keep.
 */
size_t pace_note_live(struct pac_managed_heap *heap, size_t live_bytes);

void pace_begin_cycle(struct pac_managed_heap *heap);

static inline bool pace_cycle_is_due(const struct pac_managed_heap *heap) {
    return LOAD(&heap->pacing.allocated) >= LOAD(&heap->pacing.trigger) ||
           LOAD(&heap->cycles_wanted) > LOAD(&heap->cycles_begun);
}

/* Whether a cycle is in progress, or due. */
static inline bool pace_has_work(const struct pac_managed_heap *heap) {
    return LOAD(&heap->cycles_begun) != LOAD(&heap->cycles_ended) || pace_cycle_is_due(heap);
}

/* A mutator is about to allocate so many bytes, young or large. Returns how much work it should do first. */
size_t pace_work_due(struct mutator *mutator, size_t bytes, bool is_large);

/* Whether mutators should wait for the thread that is collecting, rather than run further ahead. */
bool pace_is_far_behind(const struct pac_managed_heap *heap);

/* Whether the next cycle is due before this one has ended, so that they should even wait for a handshake. */
static inline bool pace_has_overrun(const struct pac_managed_heap *heap) {
    return LOAD(&heap->pacing.allocated) >= LOAD(&heap->pacing.trigger);
}

/* Bytes of work. The first is worth the lock and the clock, and the second takes well under a millisecond. */
#define SLICE_MIN (32 * KIB)
#define SLICE_MAX (128 * KIB)
