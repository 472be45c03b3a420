#include "gc/space/pacing.h"

#include "base/bits.h"
#include "os/atomic.h"

/* Per cent. With the states and the rest of the last huge page, the process is then about twice its live data. */
#define DEFAULT_OVERHEAD 90

/* Bytes. A smaller heap is paced as if it were this large, as a collection has a fixed cost too. */
#define HEAP_MIN (4 * MIB)

/* A fragmented heap may be past its target at once. Even then, it first has to allocate this share of the budget, and
 * to outgrow by as much what the last collection left. */
#define PROGRESS_SHARE 2

/* Budgets' worth of allocation after which finalizers run and emptied slabs go back, though nothing has grown. */
#define OVERDUE_FACTOR 32

/* Of the target. */
#define SURPLUS_SHARE 4

static struct {
    unsigned overhead;
    _Atomic size_t budget; /* bytes of growth that the last collection allowed */
    _Atomic size_t target;
    _Atomic size_t baseline; /* heap_bytes and `reclaimed` added up, as they were at that collection */
    CACHE_ALIGNED _Atomic size_t heap_bytes;
    _Atomic size_t allocated; /* since the last collection */
    _Atomic uint64_t reclaimed;
} pacing;

void pacing_set_overhead(unsigned percent) {
    pacing.overhead = percent ? percent : DEFAULT_OVERHEAD;
    pacing_restart(0, pacing_budget_for(0, 0));
}

void pacing_note_growth(size_t bytes) {
    FETCH_ADD(&pacing.heap_bytes, bytes);
}

void pacing_note_shrinkage(size_t bytes) {
    FETCH_SUB(&pacing.heap_bytes, bytes);
}

void pacing_note_allocated(size_t bytes) {
    FETCH_ADD(&pacing.allocated, bytes);
}

void pacing_note_reclaimed(size_t bytes) {
    FETCH_ADD(&pacing.reclaimed, bytes);
}

size_t pacing_heap_bytes(void) {
    return LOAD(&pacing.heap_bytes);
}

uint64_t pacing_reclaimed_bytes(void) {
    return LOAD(&pacing.reclaimed);
}

bool pacing_is_over_target(size_t bytes) {
    return pacing_heap_bytes() + bytes > LOAD(&pacing.target);
}

bool pacing_is_due(size_t bytes) {
    size_t progress = LOAD(&pacing.budget) / PROGRESS_SHARE;
    size_t left = excess_over(LOAD(&pacing.baseline), pacing_reclaimed_bytes());
    return pacing_is_over_target(bytes) && LOAD(&pacing.allocated) + bytes >= progress &&
           pacing_heap_bytes() + bytes >= left + progress;
}

bool pacing_is_overdue(void) {
    return LOAD(&pacing.allocated) / OVERDUE_FACTOR >= LOAD(&pacing.budget);
}

bool pacing_has_surplus(void) {
    return excess_over(pacing_heap_bytes(), LOAD(&pacing.target)) > LOAD(&pacing.target) / SURPLUS_SHARE;
}

size_t pacing_budget_for(size_t live_bytes, size_t root_bytes) {
    return max_size(live_bytes + root_bytes, HEAP_MIN) / 100 * pacing.overhead;
}

void pacing_restart(size_t live_bytes, size_t budget) {
    STORE(&pacing.budget, budget);
    STORE(&pacing.target, live_bytes + budget);
    STORE(&pacing.baseline, pacing_heap_bytes() + pacing_reclaimed_bytes());
    STORE(&pacing.allocated, 0);
}

/* A refusal may have cost seconds of waiting, so the next try waits until the heap has doubled. */
void pacing_back_off(void) {
    pacing_restart(pacing_heap_bytes(), max_size(max_size(pacing_heap_bytes(), HEAP_MIN), LOAD(&pacing.budget)));
}
