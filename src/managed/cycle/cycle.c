/* The model's `collector`. */
#include "managed/cycle/cycle.h"

#include "managed/mark/ephemeron_table.h"
#include "managed/mark/finalization.h"
#include "managed/mark/marker.h"
#include "managed/space/units.h"
#include "os/scheduler.h"

/* Nanoseconds after which the collector's thread looks again at a thread that has not answered, and may have blocked.
 */
#define LOOK_PERIOD MILLISECOND

static bool post(struct pac_managed_heap *heap, enum phase phase, enum stage next) {
    handshake_post(heap, phase);
    heap->stage = next;
    return true;
}

static bool begin(struct pac_managed_heap *heap) {
    if (!pace_cycle_is_due(heap)) return false;
    pace_begin_cycle(heap);
    atomic_fetch_add(&heap->cycles_begun, 1);
    atomic_store(&heap->marking_state, MARKING_IS_OPEN);
    heap->marker.marked_bytes = 0;
    return post(heap, SYNC_1, AWAITING_SYNC_1);
}

static void begin_tracing(struct pac_managed_heap *heap) {
    char *root = LOAD_ACQUIRE(&heap->shared_root);
    ephemeron_table_prepare(heap);
    if (root) shade(heap, &heap->marker.greys, root);
    finalization_begin_shading(heap);
    heap->stage = SHADING_READY;
}

/* The model's `close`. The marker had nothing grey when it posted CLOSING. If no mutator had either, and none has read
 * a white key since, then nothing white can be reached. */
static void try_to_close(struct pac_managed_heap *heap) {
    enum marking_state state = MARKING_IS_CLOSING;
    enum marking_state next = grey_none_is_handed_over(heap) ? MARKING_HAS_ENDED : MARKING_IS_OPEN;
    bool has_ended = atomic_compare_exchange_strong(&heap->marking_state, &state, next) && next == MARKING_HAS_ENDED;
    heap->stage = has_ended ? CLEARING : TRACING;
}

static bool begin_sweeping(struct pac_managed_heap *heap) {
    units_begin_sweep(heap, pace_note_live(heap, heap->marker.marked_bytes));
    return post(heap, SWEEPING, SWEEPING_UNITS);
}

/* A mutator that has yet to answer may still give back units that it has not swept. */
static bool sweep(struct pac_managed_heap *heap, struct mutator *self, size_t *budget) {
    bool have_all_answered = handshake_is_over(heap, self, budget);
    if (!units_sweep_some(heap, budget) || !have_all_answered) return *budget == 0;
    heap->stage = IDLE;
    STORE_RELEASE(&heap->cycles_ended, LOAD(&heap->cycles_begun));
    *budget = 0;
    return true;
}

/* For a stage that begins when a handshake is over. */
static bool step_after_handshake(struct pac_managed_heap *heap) {
    switch (heap->stage) {
    case AWAITING_SYNC_1:
        return post(heap, SYNC_2, AWAITING_SYNC_2);
    case AWAITING_SYNC_2:
        return post(heap, MARKING, AWAITING_ROOTS);
    case AWAITING_ROOTS:
        begin_tracing(heap);
        return true;
    case AWAITING_CLOSE:
        try_to_close(heap);
        return true;
    default: /* no thread is still judging a key by its colour, so white objects may be revived */
        finalization_begin_judging(heap);
        heap->stage = JUDGING;
        return true;
    }
}

static bool go_on_if(struct pac_managed_heap *heap, bool has_finished) {
    heap->stage += has_finished;
    return true;
}

/* Returns false if there is nothing to do until another thread has acted. */
static bool step(struct pac_managed_heap *heap, struct mutator *self, size_t *budget) {
    struct mutator *copier = has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) ? self : NULL;
    switch (heap->stage) {
    case IDLE:
        return begin(heap);
    case SHADING_READY:
        return go_on_if(heap, finalization_shade_some(heap, copier, budget));
    case TRACING:
        if (!marker_run(heap, copier, budget)) return true;
        atomic_store(&heap->marking_state, MARKING_IS_CLOSING);
        return post(heap, CLOSING, AWAITING_CLOSE);
    case CLEARING:
        return !ephemeron_table_clear_some(heap, budget) || post(heap, CLEARED, AWAITING_READERS);
    case JUDGING:
        return go_on_if(heap, finalization_judge_some(heap, budget));
    case REVIVING:
        return go_on_if(heap, finalization_revive_some(heap, copier, budget) && marker_run(heap, copier, budget));
    case CLEARING_REVIVED:
        return go_on_if(heap, ephemeron_table_clear_some(heap, budget));
    case DELIVERING:
        return !finalization_deliver_some(heap, budget) || begin_sweeping(heap);
    case SWEEPING_UNITS:
        return sweep(heap, self, budget);
    default:
        return handshake_is_over(heap, self, budget) ? step_after_handshake(heap) : *budget == 0;
    }
}

bool cycle_advance(struct pac_managed_heap *heap, struct mutator *self, size_t budget) {
    size_t left = budget;
    bool can_go_on = true;
    while (can_go_on && left > 0)
        can_go_on = step(heap, self, &left);
    FETCH_ADD(&heap->pacing.work_done, budget - left);
    return can_go_on;
}

uint64_t cycle_request(struct pac_managed_heap *heap) {
    uint64_t cycle = atomic_load(&heap->cycles_begun) + 1;
    raise_to(&heap->cycles_wanted, cycle);
    return cycle;
}

enum slice_outcome cycle_try_slice(struct mutator *mutator, size_t budget) {
    struct pac_managed_heap *heap = mutator->heap;
    if (!lock_try(&heap->collector_lock)) return ANOTHER_IS_COLLECTING;
    bool has_advanced = cycle_advance(heap, mutator, budget) || heap->stage == IDLE;
    lock_release(&heap->collector_lock);
    if (has_advanced) mutator->work_due = 0;
    return has_advanced ? HAS_ADVANCED : AWAITS_ANSWERS;
}

bool cycle_run_whole(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    uint64_t cycle = cycle_request(heap);
    for (unsigned naps = 0; LOAD_ACQUIRE(&heap->cycles_ended) < cycle;) {
        uint64_t request = LOAD(&heap->request);
        safepoint_take_collector_lock(mutator);
        bool can_go_on = LOAD(&heap->cycles_ended) >= cycle || cycle_advance(heap, mutator, SLICE_MAX);
        lock_release(&heap->collector_lock);
        if (request != LOAD(&heap->request)) naps = 0;
        if (can_go_on) {
            safepoint_heed(mutator);
        } else if (has_straggler(heap)) {
            return false;
        } else {
            safepoint_nap(mutator, naps++);
        }
    }
    return true;
}

/* It would take the lock again before a mutator that naps between tries could, so it stands back for one. */
static void *run_collector_thread(void *argument) {
    struct pac_managed_heap *heap = argument;
    for (;;) {
        uint32_t wakes = atomic_load(&heap->collector_wakes);
        if (LOAD(&heap->is_being_destroyed)) return NULL;
        bool can_go_on = false;
        if (LOAD(&heap->lock_seeker_count) == 0 && lock_try(&heap->collector_lock)) {
            memcheck_pause();
            can_go_on = cycle_advance(heap, NULL, SLICE_MAX);
            memcheck_resume();
            lock_release(&heap->collector_lock);
        }
        if (!can_go_on) os_wait(&heap->collector_wakes, wakes, pace_has_work(heap) ? LOOK_PERIOD : 3600 * SECOND);
    }
}

/* No handler of the program's is to run on it. */
int collector_thread_start(struct pac_managed_heap *heap) {
    heap->has_collector_thread = true;
    uint64_t signal_mask = os_swap_signal_mask(ALL_BUT_LIBC_SIGNALS);
    int error = pthread_create(&heap->collector_thread, NULL, run_collector_thread, heap);
    os_swap_signal_mask(signal_mask);
    if (error) heap->has_collector_thread = false;
    return error;
}

void collector_thread_stop(struct pac_managed_heap *heap) {
    if (!heap->has_collector_thread) return;
    STORE(&heap->is_being_destroyed, true);
    wake_collector_thread(heap);
    pthread_join(heap->collector_thread, NULL);
}
