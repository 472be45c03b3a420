#include "gc/collect.h"

#include "gc/mark/mark.h"
#include "gc/roots/roots.h"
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
static struct world world;
static struct pac_gc_stats stats;
static _Atomic uint64_t attempts;
static _Atomic size_t disabled_depth;

static const char *mark_everything(void) {
    const char *failure = roots_mark(&world);
    if (failure) return failure;
    watches_mark_roots();
    mark_finish();
    if (!world_is_still_stopped()) return "the tracer was killed";
    watches_settle();
    return NULL;
}

static NOINLINE const char *stop_and_mark(const void *live_stack) {
    if (valgrind_tool) return "the roots cannot be told from valgrind's own memory";
    const char *failure = world_stop(&world, live_stack, settings.options.stops_by_signal);
    if (failure) return failure;
    os_contents_open();
    failure = mark_everything();
    os_contents_close();
    if (failure) {
        mark_abandon();
        space_unmark();
    } else {
        space_start_sweep();
    }
    world_resume();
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

/* A signal handler on this thread could move a pointer past the markers, so signals wait. */
static bool collect_locked(const void *live_stack) {
    space_sweep_all();
    uint64_t signal_mask = os_swap_signal_mask(~UINT64_C(0));
    uint64_t start = os_nanoseconds();
    const char *failure = stop_and_mark(live_stack);
    failure ? note_refusal(failure) : note_collection(os_nanoseconds() - start);
    FETCH_ADD(&attempts, 1);
    os_swap_signal_mask(signal_mask);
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
    if (!collect_is_enabled() || all_locks_are_held() || !world_is_our_own()) return false;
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
