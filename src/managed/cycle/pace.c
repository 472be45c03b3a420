#include "managed/cycle/pace.h"

#include "heap/pages/footprint.h"

/* Bytes that may be promoted between two cycles, however little is live; and the same near a limit. */
#define HEADROOM_MIN (4 * MIB)
#define HEADROOM_MIN_AT_LIMIT (2 * UNIT_SIZE)

/* The share of a limit that goes to nurseries and side tables. The headroom is still at least half of what is
 * not live. */
#define RESERVED_SHARE 4

/* Side tables and holes may add this share to the old generation. */
#define SLACK_SHARE 4

/* The share of the headroom that is left when a cycle begins. Less means fewer cycles, and denser slices. */
#define ALLOWANCE_SHARE 4

/* It is at least this share of what has been promoted since the last cycle. */
#define LEAP_SHARE 8

/* A thread pays off the debt so many times over in one pass through its nursery, which leaves a fiftieth. */
#define PAYMENTS_PER_NURSERY 4

/* Even with no debt, each byte of work is bought by so many young bytes, so that a cycle always ends. */
#define TRICKLE_SHARE 16

/* Empty units are kept only for a program that has lately been using them. */
size_t pace_note_live(struct pac_managed_heap *heap, size_t live_bytes) {
    size_t limit = min_size(heap->options.limit, footprint.limit);
    size_t affordable =
        max_size(excess_over(limit - limit / RESERVED_SHARE, live_bytes), excess_over(limit, live_bytes) / 2);
    size_t headroom = max_size(live_bytes / 100 * heap->options.overhead, HEADROOM_MIN);
    headroom = min_size(headroom, max_size(affordable, HEADROOM_MIN_AT_LIMIT));
    STORE(&heap->pacing.live, live_bytes);
    STORE(&heap->pacing.trigger, headroom - headroom / ALLOWANCE_SHARE);
    STORE(&heap->pacing.enough, live_bytes + headroom + (live_bytes + headroom) / SLACK_SHARE);
    return min_size(headroom, 2 * heap->pacing.last_allocated);
}

/* Whatever has been promoted since the last cycle began may be live too. One huge object can take that far past the
 * trigger, and then the allowance grows with it, or the slices would. */
void pace_begin_cycle(struct pac_managed_heap *heap) {
    struct pacing *pacing = &heap->pacing;
    pacing->last_allocated = EXCHANGE(&pacing->allocated, 0);
    size_t work = LOAD(&pacing->live) + pacing->last_allocated;
    size_t allowance = max_size(LOAD(&pacing->trigger) / (ALLOWANCE_SHARE - 1), pacing->last_allocated / LEAP_SHARE);
    STORE(&pacing->allowance, allowance);
    STORE(&pacing->rate, work / allowance + 1);
    STORE(&pacing->work_done, 0);
}

/* The work that is owed for all but the first `grace` bytes promoted in this cycle. */
static size_t debt_beyond(const struct pacing *pacing, size_t grace) {
    return excess_over(excess_over(LOAD(&pacing->allocated), grace) * LOAD(&pacing->rate), LOAD(&pacing->work_done));
}

/* Several threads may all promote a nursery at once, which is no sign yet that the collection is too slow. */
bool pace_is_far_behind(const struct pac_managed_heap *heap) {
    size_t allowance = LOAD(&heap->pacing.allowance);
    return debt_beyond(&heap->pacing, LOAD(&heap->mutator_count) > 1 ? allowance : allowance / 2) > 0;
}

size_t pace_work_due(struct mutator *mutator, size_t bytes, bool is_large) {
    const struct pac_managed_heap *heap = mutator->heap;
    if (heap->has_collector_thread && !pace_is_far_behind(heap)) return 0;
    if (LOAD(&heap->cycles_begun) == LOAD(&heap->cycles_ended)) return heap->has_collector_thread ? 0 : SLICE_MIN;
    size_t debt = debt_beyond(&heap->pacing, 0);
    size_t most = max_size(SLICE_MAX, 2 * bytes * LOAD(&heap->pacing.rate));
    size_t instalments = max_size(mutator->nursery.size / PAYMENTS_PER_NURSERY / bytes, 1);
    mutator->work_due =
        min_size(mutator->work_due + (is_large ? debt : debt / instalments) + bytes / TRICKLE_SHARE, most);
    return mutator->work_due >= SLICE_MIN ? mutator->work_due : 0;
}
