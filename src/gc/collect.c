#include "gc/collect.h"

#include "gc/concurrent.h"
#include "gc/finalizers.h"
#include "gc/forecast.h"
#include "gc/mark/markers.h"
#include "gc/reachability.h"
#include "gc/roots/client.h"
#include "gc/roots/roots.h"
#include "gc/roots/trace.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "gc/space/throttle.h"
#include "gc/typed_garbage.h"
#include "heap/modes/modes.h"
#include "heap/pages/footprint.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "os/memory.h"
#include "os/output.h"
#include "os/proc/contents.h"
#include "os/scheduler.h"

/* A cycle starts with EARLY_EIGHTHS of the budget left, and the heap may then grow by up to ROOM_EIGHTHS. The throttle
 * gives out three quarters of that in the expected time, so the heap ends about where a full stop would find it. */
#define EARLY_EIGHTHS 2
#define ROOM_EIGHTHS 3

/* What is kept only for finalizers is garbage by the next collection. Paced as live, it would buy room for ever more of
 * itself. But it has to be marked, so the budget is at least this share of it. */
#define LINGERING_SHARE 2

/* A collection that has reclaimed less than this share of its budget was in vain. */
#define VAIN_SHARE 16

/* Under RLIMIT_AS the heap must not take the addresses that the collector's tables will need, or it could never be
 * collected again. They need a few bytes and a share of the heap. */
#define RESERVE_MIN (2 * MIB)
#define RESERVE_SHARE 24
#define RESERVE_MAX (256 * MIB)

/* A collection holds every lock of the heap as it begins and as it ends, so those guard all that belongs to it. */
static struct pac_gc_stats stats;
static struct scratch verdict_of_stop;
static void *reserve;
static size_t reserve_size;
static size_t budget;
static size_t judged_heap_bytes;
static uint64_t reclaimed_before; /* bytes, until the last verdict */
static bool may_skip_next;
static bool is_asked_for;    /* the next collection to begin, whichever thread begins it */
static bool has_just_learnt; /* the last cycle failed, and was worth repeating */

/* Collections are numbered from 1 as they begin. */
static _Atomic uint64_t last_begun;
static _Atomic uint64_t last_finished;

static _Atomic size_t disabled_depth;
static _Atomic uint64_t throttled_ns;

static bool favours_cycle(size_t heap_bytes) {
    return forecast_favours_cycle(heap_bytes) && (!gc_client || gc_client->allows_concurrent_cycle(is_asked_for));
}

static void carry_out(const struct verdict *verdict) {
    finalizers_note_deaths(verdict->dead_watches);
    if (gc_client) gc_client->carry_out(verdict);
    space_start_sweep(&verdict->garbage);
    doomed_offer(verdict);
    stats.collections++;
    stats.live_bytes = verdict->live_bytes;
    forecast_note_marking(judged_heap_bytes, verdict, concurrent_is_running());
    size_t lasting_bytes = verdict->live_bytes - verdict->lingering_bytes;
    budget =
        max_size(pacing_budget_for(lasting_bytes, verdict->root_bytes), verdict->lingering_bytes / LINGERING_SHARE);
    size_t early = favours_cycle(verdict->live_bytes + budget) ? budget / 8 * EARLY_EIGHTHS : 0;
    pacing_restart(lasting_bytes, budget - early);
    reclaimed_before = pacing_reclaimed_bytes();
    may_skip_next = settings.options.gc == GC_COLLECT && !settings.options.gc_overhead;
    STORE(&last_finished, LOAD(&last_begun));
}

static const char *mark_in_stop(const struct world *world, void *unused) {
    (void)unused;
    if (!scratch_reserve(&verdict_of_stop, mark_verdict_size())) return NO_MEMORY_TO_TRACE;
    struct verdict *verdict = SCRATCH_FIRST(struct verdict, &verdict_of_stop);
    const char *failure = mark_reachable(world);
    failure ? mark_abandon() : mark_give_verdict(verdict);
    space_unmark();
    if (!failure && !world_is_still_stopped()) failure = THREADS_GOT_AWAY;
    if (!failure) carry_out(verdict);
    return failure;
}

static COLD void note_refusal(const char *failure) {
    pacing_back_off();
    if (stats.refusals++ == 0) os_print_reason("collecting nothing, because ", failure);
}

static COLD void note_stall(void) {
    static bool has_told;
    if (!has_told)
        os_print_reason("marking in a full stop instead, because ", "the marker has not run for two seconds");
    has_told = true;
}

static bool start_cycle(const void *live_stack) {
    uint64_t start = os_nanoseconds();
    if (!concurrent_start(LOAD(&last_begun), live_stack)) {
        forecast_note_cycle(false);
        return false;
    }
    forecast_note_snapshot(os_nanoseconds() - start);
    size_t growth = max_size(budget, pacing_budget_for(0, 0)) + pacing_respite_bytes();
    throttle_start(growth / 8 * ROOM_EIGHTHS, forecast_cycle_ns(judged_heap_bytes));
    return true;
}

/* The tables keep what they have taken, so there may be less to get than the last time. */
void collect_reserve_addresses(void) {
    if (footprint.address_limit == SIZE_MAX) return;
    size_t size = min_size(RESERVE_MIN + footprint.address_limit / RESERVE_SHARE, RESERVE_MAX);
    for (reserve = NULL; !reserve && size >= RESERVE_MIN / 8; size -= size / 8)
        reserve = os_map(NULL, reserve_size = round_up(size, RESERVE_MIN / 8));
}

static bool stop_and_mark(const void *live_stack) {
    forecast_note_stop();
    const char *failure = trace_in_stop(mark_in_stop, live_stack);
    if (failure) note_refusal(failure);
    return !failure;
}

static bool run_pause(bool (*pause)(const void *live_stack), const void *live_stack) {
    if (reserve) os_unmap(reserve, reserve_size);
    bool has_run = gc_client ? gc_client->surround(pause, live_stack) : pause(live_stack);
    collect_reserve_addresses();
    return has_run;
}

/* False if it was refused. */
static bool begin(const void *live_stack) {
    space_sweep_all();
    uint64_t start = os_nanoseconds();
    doomed_offer(NULL);
    concurrent_drop_verdict();
    FETCH_ADD(&last_begun, 1);

    /* What a respite has added is mostly garbage, which takes no marking. */
    size_t heap_bytes = pacing_heap_bytes();
    judged_heap_bytes =
        max_size(excess_over(heap_bytes, pacing_respite_bytes()), min_size(stats.live_bytes, heap_bytes));
    bool is_cycle = favours_cycle(judged_heap_bytes) && run_pause(start_cycle, live_stack);
    is_asked_for = false;
    if (!is_cycle && !run_pause(stop_and_mark, live_stack)) return false;
    pacing_note_stop(trace_cost());
    uint64_t pause = os_nanoseconds() - start;
    stats.total_pause_ns += pause;
    stats.longest_pause_ns = max_size(stats.longest_pause_ns, pause);
    return true;
}

/* After a failure the collection is still due, and the next allocation begins another. */
static void end_cycle(void) {
    const struct verdict *verdict = NULL;
    enum trace_state outcome = concurrent_outcome(&verdict);
    has_just_learnt = outcome == TRACE_WORTH_REPEATING && !has_just_learnt;
    if (!has_just_learnt) forecast_note_cycle(outcome == TRACE_DONE);
    if (outcome == TRACE_DONE) carry_out(verdict);
    if (concurrent_has_stalled()) note_stall();
    ++*(outcome == TRACE_DONE ? &stats.concurrent_collections : &stats.lost_cycles);
    concurrent_close();
}

static void end_cycle_if_over(void) {
    if (!concurrent_is_over()) return;
    all_locks_acquire();
    if (concurrent_is_over()) end_cycle();
    all_locks_release();
}

void collect_await_cycle(void) {
    for (uint64_t number = LOAD(&running_cycle); number != 0 && LOAD(&running_cycle) == number;) {
        end_cycle_if_over();
        if (LOAD(&running_cycle) == number) os_sleep(TRACE_POLL_PERIOD);
    }
}

bool collect_keep_pace(size_t bytes) {
    uint64_t number = LOAD(&running_cycle);
    if (LIKELY(number == 0) || !trace_is_possible()) return false;
    throttle_note_request(bytes);
    for (;;) {
        end_cycle_if_over();
        if (LOAD(&running_cycle) != number) return true;
        uint64_t delay = bytes > 0 ? throttle_delay() : 0;
        if (delay == 0) return false;
        uint64_t start = os_nanoseconds();
        os_sleep(min_size(delay, TRACE_POLL_PERIOD));
        FETCH_ADD(&throttled_ns, os_nanoseconds() - start);
    }
}

/* A program that frees a good part of what it allocates, and has lost nothing, is growing because it has more to keep.
 * It gets a second budget in place of a collection that is due for growth. The last sweep is over. */
static bool skip_if_in_vain(void) {
    size_t growth = max_size(excess_over(pacing_heap_bytes(), stats.live_bytes), budget);
    if (!may_skip_next || pacing_reclaimed_bytes() - reclaimed_before >= budget / VAIN_SHARE ||
        pacing_allocated_bytes() < growth + growth / 2 || pacing_is_overdue())
        return false;
    may_skip_next = false;
    pacing_restart(pacing_heap_bytes(), budget);
    return true;
}

static bool is_allowed(void) {
    return collect_is_enabled() && (!gc_client || gc_client->allows_collection());
}

/* False if it was refused, skipped or is disabled. The stack is scanned from this function's frame up, so nothing that
 * the collector leaves below it is a root. */
static NOINLINE bool begin_unless_begun(enum collect_reason reason) {
    uint64_t begun_before = LOAD(&last_begun);
    space_sweep_all();
    all_locks_acquire();
    bool has_begun =
        is_allowed() && (LOAD(&last_begun) != begun_before || concurrent_is_running() ||
                         (!(reason == BECAUSE_DUE && skip_if_in_vain()) && begin(__builtin_frame_address(0))));
    all_locks_release();
    return has_begun;
}

static bool collect_when_due(void) {
    if (!begin_unless_begun(BECAUSE_DUE) || concurrent_is_running()) return false;
    if (pacing_has_surplus()) space_sweep_all();
    return true;
}

/* A collection that had begun before may have seen pointers that have gone since. */
static bool collect_on_request(void) {
    all_locks_acquire();
    uint64_t begun_before = LOAD(&last_begun);
    is_asked_for = true;
    all_locks_release();
    for (collect_await_cycle(); LOAD(&last_finished) <= begun_before; collect_await_cycle()) {
        if (!begin_unless_begun(BECAUSE_ASKED)) return false;
    }
    space_sweep_all();
    return true;
}

/* A fork handler holds the locks already, and in a child, runs before the heap has been told that it is one. */
bool collect(enum collect_reason reason) {
    if (!collect_is_enabled() || (reason == BECAUSE_DUE && concurrent_is_running()) || !trace_is_possible())
        return false;
    __builtin_unwind_init(); /* saves the registers that callers may keep pointers in */
    memcheck_pause();
    bool has_collected = reason == BECAUSE_DUE ? collect_when_due() : collect_on_request();
    memcheck_resume();
    return has_collected;
}

void collect_disable(void) {
    /* Taking the locks waits for a collection that has begun. */
    all_locks_acquire();
    FETCH_ADD(&disabled_depth, 1);
    all_locks_release();
}

void collect_enable(void) {
    size_t depth = LOAD(&disabled_depth);
    while (depth > 0 && !COMPARE_EXCHANGE(&disabled_depth, &depth, depth - 1))
        continue;
}

bool collect_is_enabled(void) {
    return LOAD(&disabled_depth) == 0;
}

struct pac_gc_stats collect_stats(void) {
    all_locks_acquire();
    struct pac_gc_stats result = stats;
    all_locks_release();
    result.throttled_ns = LOAD(&throttled_ns);
    result.heap_bytes = pacing_heap_bytes();
    result.reclaimed_bytes = pacing_reclaimed_bytes();
    return result;
}
