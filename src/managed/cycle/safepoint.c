#include "managed/cycle/safepoint.h"

#include "heap/base/integrity.h"
#include "os/scheduler.h"

/* The first naps of a wait only yield. The rest last so many nanoseconds, and twice that after each many. */
#define YIELD_COUNT 4
#define NAP (MILLISECOND / 20)
#define NAPS_PER_DOUBLING 16
#define DOUBLINGS_MAX 4

/* Its frame lies below the registers that its caller has saved. */
static NOINLINE void *run_below_registers(struct mutator *mutator, safepoint_work *work, void *argument) {
    if (UNLIKELY(LOAD(&mutator->is_blocked) || mutator->root_pass)) report_misuse(HEAP_OUT_OF_TURN, mutator);
    mutator_lock(mutator);
    mutator->live_stack = (uintptr_t)__builtin_frame_address(0);
    if (UNLIKELY(LOAD(&mutator->is_named))) STORE(&mutator->is_named, false);
    void *result = work(mutator, argument);
    __atomic_store_n(&mutator->inline_part.limit_, mutator->nursery.piece_end, __ATOMIC_RELAXED);
    if (UNLIKELY(safepoint_is_wanted(mutator))) call_to_safepoint(mutator);
    mutator_unlock(mutator);
    return result;
}

/* The empty statement keeps this frame from being dropped in a tail call. */
NOINLINE void *at_safepoint(struct mutator *mutator, safepoint_work *work, void *argument) {
    __builtin_unwind_init();
    void *result = run_below_registers(mutator, work, argument);
    __asm__ volatile("" : "+r"(result) : : "memory");
    return result;
}

/* The model's `block`. With no limit, a thread that uses the heap meanwhile is soon found out. */
void safepoint_block(struct mutator *mutator) {
    call_to_safepoint(mutator);
    STORE(&mutator->is_named, false);
    atomic_store(&mutator->is_blocked, true);
    mutator_unlock(mutator);
}

/* The model's `resume`. Either this thread sees the stopper, or the stopper sees that it is running. */
void safepoint_resume(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    bool is_parked = false;
    for (;;) {
        mutator_lock(mutator);
        atomic_store(&mutator->is_blocked, false);
        uint32_t stopper = atomic_load(&heap->stopper);
        if (stopper == 0 || stopper == (uint32_t)mutator->id) break;
        if (!is_parked) FETCH_ADD(&heap->parked_count, 1);
        is_parked = true;
        safepoint_block(mutator);
        os_wait(&heap->stopper, stopper, SECOND);
    }
    if (is_parked) FETCH_SUB(&heap->parked_count, 1);
    handshake_answer(mutator);
}

void safepoint_heed(struct mutator *mutator) {
    if (LOAD(&mutator->heap->stopper) == 0) {
        handshake_answer(mutator);
        return;
    }
    safepoint_block(mutator);
    safepoint_resume(mutator);
}

void safepoint_nap(struct mutator *mutator, unsigned count) {
    safepoint_block(mutator);
    if (count < YIELD_COUNT) {
        os_yield();
    } else {
        os_sleep(NAP << min_size(count / NAPS_PER_DOUBLING, DOUBLINGS_MAX));
    }
    safepoint_resume(mutator);
}

void safepoint_take_collector_lock(struct mutator *mutator) {
    FETCH_ADD(&mutator->heap->lock_seeker_count, 1);
    for (unsigned count = 0; !lock_try(&mutator->heap->collector_lock); count++)
        safepoint_nap(mutator, count);
    FETCH_SUB(&mutator->heap->lock_seeker_count, 1);
}

static bool all_others_are_blocked(struct mutator *mutator, bool is_late) {
    struct pac_managed_heap *heap = mutator->heap;
    bool all_are = true;
    lock_acquire(&heap->lock);
    FOR_EACH_MUTATOR (each, heap) {
        if (each == mutator || atomic_load(&each->is_blocked)) continue;
        all_are = false;
        call_to_safepoint(each);
        if (is_late) name_straggler(each);
    }
    lock_release(&heap->lock);
    return all_are;
}

static void end_stop(struct pac_managed_heap *heap) {
    atomic_store(&heap->stopper, 0);
    if (!PROCESS_HAS_ONE_THREAD) os_wake_all(&heap->stopper);
}

/* Those that the last stop has parked get to run first. No lock is held during the wait, as a fork may need them. */
bool stop_mutators(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    unsigned count = 0;
    while (LOAD(&heap->parked_count) > 0 ||
           !atomic_compare_exchange_strong(&heap->stopper, &(uint32_t){0}, (uint32_t)mutator->id))
        safepoint_nap(mutator, count++);
    struct patience patience = {0, 0};
    for (count = 0; !all_others_are_blocked(mutator, patience_has_run_out(&patience)); count++) {
        if (has_straggler(heap)) {
            end_stop(heap);
            return false;
        }
        safepoint_nap(mutator, count);
    }
    safepoint_take_collector_lock(mutator);
    return true;
}

void restart_mutators(struct mutator *mutator) {
    lock_release(&mutator->heap->collector_lock);
    end_stop(mutator->heap);
}
