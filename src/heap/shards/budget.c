#include "heap/shards/budget.h"

#include "heap/pages/footprint.h"
#include "heap/pages/pages.h"
#include "os/clock.h"

/* The budget is so many bytes, or this share of the memory in use if that is more. */
#define BUDGET_MIN (12 * MIB)
#define BUDGET_SHARE 16

/* A loop may keep so many bytes, a little more than glibc's trim threshold rises to, and this share of the memory in
 * use. All loops together may keep those bytes a few times for each processor, and the share once. */
#define LOOP_BYTES (80 * MIB)
#define LOOP_SHARE 4
#define LOOPS_PER_PROCESSOR 3

/* Even near the ceiling loops may keep this share of it, or one buffer would be faulted in again on every use. */
#define LAST_SHARE 128

static struct {
    size_t processor_count;
    _Atomic bool is_fixed;
    _Atomic size_t fixed_bytes;
    CACHE_ALIGNED _Atomic size_t lent;
} budget;

static struct {
    struct lock lock;
    _Atomic size_t allowed; /* the loan's bytes, for reading without the lock */
    size_t taken_before;    /* footprint.taken when it last settled */
    struct loan loan;
} dirty_pages;

void budget_start(size_t processor_count) {
    budget.processor_count = processor_count;
}

static void set_loan(struct loan *loan, size_t bytes) {
    if (bytes == loan->bytes) return;
    FETCH_ADD(&budget.lent, bytes - loan->bytes);
    if (loan->group) FETCH_ADD(loan->group, bytes - loan->bytes);
    loan->bytes = bytes;
}

/* Two borrowers that ask at once may both get the same room. The next to ask repays it. */
static void lend(struct loan *loan, size_t wanted, size_t idle) {
    size_t to_others = excess_over(budget_lent(), loan->bytes);
    size_t in_use = excess_over(LOAD(&footprint.held), to_others + idle);
    size_t for_all = LOAD(&budget.is_fixed) ? LOAD(&budget.fixed_bytes) : max_size(BUDGET_MIN, in_use / BUDGET_SHARE);
    size_t for_loops = LOOP_BYTES * LOOPS_PER_PROCESSOR * budget.processor_count + in_use / LOOP_SHARE;
    size_t to_group = loan->group ? excess_over(LOAD(loan->group), loan->bytes) : 0;
    size_t for_this_loop = min_size(loan->proven, excess_over(LOOP_BYTES + in_use / LOOP_SHARE, to_group));
    size_t most = max_size(excess_over(for_all, to_others), min_size(for_this_loop, excess_over(for_loops, to_others)));
    size_t slack =
        max_size(footprint_slack(in_use), min_size(for_this_loop + to_others, footprint.ceiling / LAST_SHARE));
    set_loan(loan, min_size(min_size(wanted, most), excess_over(slack, to_others)));
}

/* A cache fills on the fast path, and does not ask again as the live data falls. So it gets none of a loop's share. */
void budget_ask(struct loan *loan, size_t wanted) {
    lend(loan, min_size(wanted, LOOP_BYTES), loan->bytes);
}

static void count_regret(struct loan *loan) {
    if (loan->given_back == 0) return;
    if (os_milliseconds() - loan->given_at > 2 * SWEEP_PERIOD) loan->given_back = 0;
    size_t regret = min_size(loan->given_back, loan->retaken);
    loan->given_back -= regret;
    loan->retaken = 0;
    if (regret > 0) loan->proven = max_size(loan->proven, min_size(loan->bytes, LOAN_MARGIN_SHARE * regret)) + regret;
}

size_t budget_settle(struct loan *loan, size_t idle) {
    count_regret(loan);
    lend(loan, idle + idle / LOAN_MARGIN_SHARE, idle);
    if (idle <= loan->bytes) return idle;
    size_t kept = loan->bytes - loan->bytes / LOAN_MARGIN_SHARE;
    loan->given_back += idle - kept;
    loan->retaken = 0;
    loan->given_at = os_milliseconds();
    return kept;
}

void budget_repay(struct loan *loan, size_t bytes, bool forgets) {
    set_loan(loan, min_size(loan->bytes, bytes));
    if (forgets) loan->proven = min_size(loan->proven, bytes + bytes / LOAN_MARGIN_SHARE);
}

void budget_regroup(struct loan *loan, _Atomic size_t *group) {
    if (loan->group) FETCH_SUB(loan->group, loan->bytes);
    loan->group = group;
    FETCH_ADD(group, loan->bytes);
}

bool budget_settle_some_pages(size_t most) {
    if (LIKELY(pages_dirty_bytes() <= LOAD(&dirty_pages.allowed))) return true;
    lock_acquire(&dirty_pages.lock);
    size_t idle = pages_dirty_bytes();
    size_t taken = LOAD(&footprint.taken);
    dirty_pages.loan.retaken = taken - dirty_pages.taken_before;
    dirty_pages.taken_before = taken;
    size_t kept = budget_settle(&dirty_pages.loan, idle);
    STORE(&dirty_pages.allowed, dirty_pages.loan.bytes);
    lock_release(&dirty_pages.lock);
    pages_release(min_size(idle - kept, most));
    return idle - kept <= most;
}

size_t budget_release_pages(size_t bytes) {
    size_t released = pages_release(bytes);
    lock_acquire(&dirty_pages.lock);
    budget_repay(&dirty_pages.loan, pages_dirty_bytes(), released > 0);
    STORE(&dirty_pages.allowed, dirty_pages.loan.bytes);
    lock_release(&dirty_pages.lock);
    return released;
}

size_t budget_lent(void) {
    return LOAD(&budget.lent);
}

void budget_fix(size_t bytes) {
    STORE(&budget.fixed_bytes, bytes);
    STORE(&budget.is_fixed, true);
}

bool budget_keeps_all(void) {
    return LOAD(&budget.is_fixed) && budget_lent() <= LOAD(&budget.fixed_bytes);
}

void budget_visit_lock(lock_visitor *visit, void *context) {
    visit(&dirty_pages.lock, context);
}
