#include "gc/space/pacing.h"

#include "base/bits.h"
#include "os/atomic.h"
#include "os/clock.h"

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

/* The program runs for so many times a pause, which then takes a fifth of all the time. */
#define RESPITE_FACTOR 4

/* Bytes: about what a loop of malloc and free gets through in that many times the cost of each. */
#define RESPITE_PER_THREAD (256 * KIB)
#define RESPITE_PER_SLEEPER (80 * KIB)
#define RESPITE_PER_RECORD (16 * KIB)

/* Bytes of respite that the least budget stands for already: a few threads, and a few hundred records. */
#define RESPITE_INCLUDED (8 * MIB)

static struct {
    unsigned overhead;
    _Atomic size_t floor;
    _Atomic size_t slack;
    _Atomic size_t budget; /* bytes of growth that the last collection allowed */
    _Atomic size_t target;
    _Atomic size_t baseline; /* heap_bytes and `reclaimed` added up, as they were at that collection */
    struct respite respite;
    CACHE_ALIGNED _Atomic size_t heap_bytes;
    _Atomic size_t allocated; /* since the last collection */
    _Atomic uint64_t reclaimed;
} pacing;

void respite_begin(struct respite *respite, struct stop_cost cost, unsigned overhead, unsigned usual_overhead) {
    size_t bytes =
        cost.threads * RESPITE_PER_THREAD + cost.sleepers * RESPITE_PER_SLEEPER + cost.records * RESPITE_PER_RECORD;
    STORE(&respite->bytes, excess_over(bytes, RESPITE_INCLUDED) / usual_overhead * min_size(overhead, usual_overhead));
    STORE(&respite->end, os_nanoseconds() + RESPITE_FACTOR * cost.pause_ns);
}

size_t respite_bytes(const struct respite *respite) {
    size_t bytes = LOAD(&respite->bytes);
    return bytes > 0 && os_nanoseconds() < LOAD(&respite->end) ? bytes : 0;
}

void pacing_note_stop(struct stop_cost cost) {
    respite_begin(&pacing.respite, cost, pacing.overhead, DEFAULT_OVERHEAD);
}

size_t pacing_respite_bytes(void) {
    return LOAD(&pacing.respite.bytes);
}

void pacing_set_overhead(unsigned percent) {
    pacing.overhead = percent ? percent : DEFAULT_OVERHEAD;
    if (pacing_heap_bytes() == 0) pacing_restart(0, pacing_budget_for(0, 0));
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

size_t pacing_allocated_bytes(void) {
    return LOAD(&pacing.allocated);
}

bool pacing_is_over_target(size_t bytes) {
    size_t excess = excess_over(pacing_heap_bytes() + bytes, LOAD(&pacing.target));
    return excess > 0 && excess > respite_bytes(&pacing.respite);
}

bool pacing_is_due(size_t bytes) {
    size_t progress = LOAD(&pacing.budget) / PROGRESS_SHARE;
    size_t left = excess_over(LOAD(&pacing.baseline), pacing_reclaimed_bytes());
    return pacing_is_over_target(bytes) && LOAD(&pacing.allocated) + bytes >= progress &&
           pacing_heap_bytes() + bytes >= left + progress;
}

/* No memory is at stake, so the respite has no end. */
bool pacing_is_overdue(void) {
    return LOAD(&pacing.allocated) / OVERDUE_FACTOR >= LOAD(&pacing.budget) + LOAD(&pacing.respite.bytes);
}

/* The next respite will want the same memory again. */
bool pacing_has_surplus(void) {
    size_t target = LOAD(&pacing.target) + LOAD(&pacing.respite.bytes);
    return excess_over(pacing_heap_bytes(), target) > target / SURPLUS_SHARE;
}

size_t pacing_budget_for(size_t live_bytes, size_t root_bytes) {
    return max_size(live_bytes + root_bytes, HEAP_MIN) / 100 * pacing.overhead;
}

void pacing_raise_floor(size_t bytes) {
    STORE(&pacing.floor, max_size(LOAD(&pacing.floor), bytes));
    size_t rise = excess_over(bytes, LOAD(&pacing.target));
    STORE(&pacing.slack, LOAD(&pacing.slack) + rise);
    STORE(&pacing.budget, LOAD(&pacing.budget) + rise);
    STORE(&pacing.target, LOAD(&pacing.target) + rise);
}

size_t pacing_floor(void) {
    return LOAD(&pacing.floor);
}

size_t pacing_slack(void) {
    return LOAD(&pacing.slack);
}

void pacing_restart(size_t live_bytes, size_t budget) {
    STORE(&pacing.slack, excess_over(pacing_floor(), live_bytes + budget));
    budget += pacing_slack();
    STORE(&pacing.budget, budget);
    STORE(&pacing.target, live_bytes + budget);
    STORE(&pacing.baseline, pacing_heap_bytes() + pacing_reclaimed_bytes());
    STORE(&pacing.allocated, 0);
}

/* A refusal may have cost seconds of waiting, so the next try waits until the heap has doubled. */
void pacing_back_off(void) {
    pacing_restart(pacing_heap_bytes(), max_size(max_size(pacing_heap_bytes(), HEAP_MIN), LOAD(&pacing.budget)));
}
