/* Five rules give memory back:
 *
 * - over budget: whole zones and mappings go as soon as idle memory passes the budget, since the program may never
 *   call again. The budget grows when memory that was given back is soon wanted again.
 * - nearly empty: fragments of zones go too, once they dwarf what is in use.
 * - new peak: idle memory makes way for fresh memory, so that keeping it does not raise the peak.
 * - unused: half of what stayed idle through a whole period goes at the period's end.
 * - stranded: while the heap grows to new peaks, slabs that a few survivors keep give up their free pages. */
#include "heap/retention/retention.h"

#include "heap/large/mapping_cache.h"
#include "heap/pages/pages.h"
#include "heap/small/depot.h"
#include "os/clock.h"

/* The budget is BUDGET_BYTES, a BUDGET_SHARE of what is in use, and a bonus. The bonus is at most BONUS_BYTES, to
 * which glibc's own trim threshold rises too, and BONUS_FACTOR times what is in use. */
#define BUDGET_BYTES (4 * MIB)
#define BUDGET_SHARE 4
#define BONUS_BYTES (64 * MIB)
#define BONUS_FACTOR 3

/* Fragments may exceed the budget by FRAGMENT_BYTES and FRAGMENT_FACTOR times what is in use: while a big structure is
 * torn down, waiting lets them merge into whole zones. Below a COLLAPSE_SHARE of the peak, the factor fades to 0. */
#define FRAGMENT_BYTES (2 * MIB)
#define FRAGMENT_FACTOR 2
#define COLLAPSE_SHARE 4

/* A new peak may include the unused rest of the newest huge page, and a PEAK_SHARE of idle fragments. Mappings of mixed
 * sizes cannot pack that tightly, so cached ones get a slack of up to a SLACK_SHARE. It is earned slowly, by a
 * SLACK_REGRET_SHARE of what is given back and wanted again, so that a mere change of phase earns little. */
#define PEAK_SHARE 16
#define SLACK_SHARE 4
#define SLACK_REGRET_SHARE 8

/* Stranded slabs are looked for each time that the peak has grown by this share, from this many bytes up. */
#define THINNING_SHARE 64
#define THINNING_MIN (16 * MIB)

/* Milliseconds: long beside a request or a frame, short beside a change of load. */
#define PERIOD 1000

static struct {
    struct lock lock;
    bool is_fixed;
    size_t fixed_budget;
    size_t bonus;
    size_t peak_slack;
    size_t regrettable_mappings; /* the part of the next that came from the mapping cache */
    size_t regrettable;          /* bytes given back lately for being over budget */
    size_t taken_before;         /* footprint.taken at the last review */
    size_t peak_in_use;
    size_t peak_at_thinning;
    size_t least_idle;           /* in this period */
    _Atomic uint64_t period_end; /* also read without the lock */
} state;

/* Bytes to give back. */
struct plan {
    size_t whole; /* as zones or mappings */
    size_t any;   /* of which this much in fragments, if need be */
    bool thins;
};

size_t retention_idle_bytes(void) {
    return pages_dirty_bytes() + mapping_cache_bytes();
}

static void demand(struct plan *plan, size_t whole, size_t any) {
    plan->whole = max_size(plan->whole, max_size(whole, any));
    plan->any = max_size(plan->any, any);
}

static size_t fragment_allowance(size_t in_use) {
    size_t collapse_point = max_size(state.peak_in_use / COLLAPSE_SHARE / UNIT_SIZE, 1);
    size_t fading = in_use / collapse_point * min_size(in_use / UNIT_SIZE, collapse_point);
    return FRAGMENT_BYTES + FRAGMENT_FACTOR * fading;
}

static void plan_for_budget(struct plan *plan, size_t in_use, size_t idle, size_t fresh) {
    size_t regret = min_size(fresh, state.regrettable);
    state.regrettable -= regret;
    state.bonus = min_size(state.bonus + regret, BONUS_BYTES + state.peak_in_use);

    size_t budget = BUDGET_BYTES + in_use / BUDGET_SHARE + min_size(state.bonus, BONUS_BYTES + BONUS_FACTOR * in_use);
    demand(plan, excess_over(idle, budget), excess_over(idle, budget + fragment_allowance(in_use)));
}

static void plan_for_peak(struct plan *plan, size_t in_use, size_t idle, size_t fresh) {
    size_t regret = min_size(fresh, state.regrettable_mappings);
    state.regrettable_mappings -= regret;
    state.peak_slack = min_size(state.peak_slack + regret / SLACK_REGRET_SHARE, state.peak_in_use / SLACK_SHARE);

    size_t slack = ZONE_SIZE + min_size(state.peak_slack, mapping_cache_bytes());
    size_t excess = excess_over(in_use + idle, state.peak_in_use + slack);
    demand(plan, min_size(fresh, excess), min_size(fresh, excess_over(excess, state.peak_in_use / PEAK_SHARE)));
}

static void plan_for_time(struct plan *plan, size_t idle) {
    state.least_idle = min_size(state.least_idle, idle);
    if (idle <= ZONE_SIZE && state.bonus == 0) return; /* a small program never needs the clock */
    uint64_t now = os_milliseconds();
    uint64_t period_end = LOAD(&state.period_end);
    if (now < period_end) return;

    unsigned halvings = (unsigned)min_size((now - period_end) / PERIOD + 1, 63);
    size_t unused = excess_over(state.least_idle, ZONE_SIZE);
    unused -= unused >> halvings;
    demand(plan, unused, unused);
    state.bonus = halvings > 1 ? state.bonus >> (halvings - 1) : excess_over(state.bonus, unused);
    state.peak_slack = min_size(state.peak_slack, state.bonus);
    state.regrettable >>= halvings;
    state.least_idle = idle;
    STORE(&state.period_end, now + PERIOD);
}

static void plan_for_stranded(struct plan *plan) {
    size_t due = max_size(state.peak_at_thinning + state.peak_at_thinning / THINNING_SHARE, THINNING_MIN);
    plan->thins = state.peak_in_use > due;
    if (plan->thins) state.peak_at_thinning = state.peak_in_use;
}

static struct plan make_plan(void) {
    size_t idle = retention_idle_bytes();
    if (state.is_fixed)
        return (struct plan){excess_over(idle, state.fixed_budget), excess_over(idle, state.fixed_budget), false};

    size_t in_use = excess_over(LOAD(&footprint.held), idle);
    size_t fresh = LOAD(&footprint.taken) - state.taken_before;
    state.taken_before += fresh;
    state.peak_in_use = max_size(state.peak_in_use, in_use);
    struct plan plan = {0};
    plan_for_budget(&plan, in_use, idle, fresh);
    plan_for_peak(&plan, in_use, idle, fresh);
    plan_for_time(&plan, idle);
    plan_for_stranded(&plan);
    return plan;
}

static size_t carry_out(struct plan plan) {
    size_t released = pages_release_zones(plan.whole);
    if (released < plan.whole) released += mapping_cache_release(plan.whole - released);
    if (released < plan.any) released += pages_release_fragments(plan.any - released);
    return released;
}

void retention_review(void) {
    STORE(&footprint.changed, false);
    lock_acquire(&state.lock);
    struct plan plan = make_plan();
    lock_release(&state.lock);
    if (plan.thins) depots_thin();
    if (plan.whole == 0) return;

    size_t cached = mapping_cache_bytes();
    size_t released = carry_out(plan);
    if (released == 0) return;
    lock_acquire(&state.lock);
    state.regrettable = min_size(state.regrettable + released, state.peak_in_use);
    state.regrettable_mappings =
        min_size(state.regrettable_mappings + excess_over(cached, mapping_cache_bytes()), state.regrettable);
    lock_release(&state.lock);
}

void retention_tick(void) {
    if (retention_idle_bytes() > ZONE_SIZE && os_milliseconds() >= LOAD(&state.period_end)) retention_review();
}

size_t retention_release_all(void) {
    size_t idle = retention_idle_bytes();
    return carry_out((struct plan){idle, idle, false});
}

void retention_fix_budget(size_t bytes) {
    lock_acquire(&state.lock);
    state.is_fixed = true;
    state.fixed_budget = bytes;
    STORE(&state.period_end, UINT64_MAX);
    lock_release(&state.lock);
}

void retention_visit_lock(lock_visitor *visit, void *context) {
    visit(&state.lock, context);
}
