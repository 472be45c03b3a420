#include "gc/collect.h"

#include "gc/mark/mark.h"
#include "gc/marking.h"
#include "gc/roots/trace.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "gc/watches.h"
#include "heap/all_locks.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/output.h"
#include "os/proc/contents.h"

/* A collection holds every lock of the heap, so those guard all that belongs to it. */

static struct pac_gc_stats stats;
static _Atomic uint64_t attempts;
static _Atomic size_t disabled_depth;

static const char *mark_and_start_sweep(const struct world *world, void *unused) {
    (void)unused;
    const char *failure = mark_reachable(world);
    if (!failure && !world_is_still_stopped()) failure = "the tracer was killed";
    if (failure) {
        mark_abandon();
        space_unmark();
    } else {
        watches_settle();
        space_start_sweep();
    }
    return failure;
}

static COLD void note_refusal(const char *failure) {
    pacing_back_off();
    if (stats.refusals++ > 0) return;
    struct text message = {0};
    text_add(&message, "collecting nothing, because ");
    text_add(&message, failure);
    os_print_line(&message);
}

static void note_collection(uint64_t pause) {
    stats.collections++;
    stats.live_bytes = mark_live_bytes();
    stats.total_pause_ns += pause;
    stats.longest_pause_ns = max_size(stats.longest_pause_ns, pause);
    pacing_restart(stats.live_bytes, mark_root_bytes());
}

static bool collect_locked(const void *live_stack) {
    space_sweep_all();
    uint64_t start = os_nanoseconds();
    const char *failure = trace_in_stop(mark_and_start_sweep, live_stack);
    failure ? note_refusal(failure) : note_collection(os_nanoseconds() - start);
    FETCH_ADD(&attempts, 1);
    return !failure;
}

/* The stack is scanned from this function's frame up, so nothing that the collector leaves below it is a root. */
static NOINLINE bool collect_below(enum collect_reason reason) {
    uint64_t attempts_before = LOAD(&attempts);
    space_sweep_all();
    all_locks_acquire();
    bool is_needed = collect_is_enabled() && (reason == BECAUSE_ASKED || LOAD(&attempts) == attempts_before);
    bool has_collected = is_needed ? collect_locked(__builtin_frame_address(0)) : collect_is_enabled();
    all_locks_release();
    if (reason == BECAUSE_ASKED || pacing_has_surplus()) space_sweep_all();
    return has_collected;
}

/* A fork handler holds the locks already, and in a child, runs before the heap has been told that it is one. */
bool collect(enum collect_reason reason) {
    if (!collect_is_enabled() || !trace_is_possible()) return false;
    __builtin_unwind_init(); /* saves the registers that callers may keep pointers in */
    memcheck_pause();
    bool has_collected = collect_below(reason);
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
    result.heap_bytes = pacing_heap_bytes();
    result.reclaimed_bytes = pacing_reclaimed_bytes();
    return result;
}
