#include "gc/concurrent.h"

#include "gc/mark/markers.h"
#include "gc/reachability.h"

#define CLOSED (UINT64_C(1) << 63)

/* Shared with the snapshot, and followed by the verdict. A weak reference is logged once in a cycle, so there is a
 * place for each watch. */
struct weak_log {
    _Atomic uint64_t count; /* or CLOSED; each rise releases a target to the marker */
    uintptr_t targets[];
};

_Atomic uint64_t running_cycle;

static struct {
    struct lock lock;
    struct trace trace;
    size_t log_capacity;
} cycle;
NOT_A_ROOT(cycle);

static struct verdict *verdict_after(struct weak_log *log) {
    return (struct verdict *)(void *)(log->targets + cycle.log_capacity);
}

/* Closing fails if a target has been added since the log was read. */
static void mark_logged_targets(struct weak_log *log) {
    for (uint64_t done = 0, count = 0; !atomic_compare_exchange_strong(&log->count, &count, CLOSED);) {
        while (done < count)
            mark_address(log->targets[done++]);
        mark_finish();
    }
}

static const char *mark_in_snapshot(const struct world *world, void *log) {
    const char *failure = mark_reachable(world);
    if (failure) return failure;
    mark_logged_targets(log);
    mark_give_verdict(verdict_after(log));
    return NULL;
}

/* The number is set first, so that no thread runs after the snapshot without seeing it. */
bool concurrent_start(uint64_t number, const void *live_stack) {
    cycle.log_capacity = finalizers_count();
    size_t size = sizeof(struct weak_log) + cycle.log_capacity * sizeof(uintptr_t) + mark_verdict_size();
    STORE(&running_cycle, number);
    if (trace_start(&cycle.trace, mark_in_snapshot, size, live_stack)) return true;
    concurrent_close();
    concurrent_drop_verdict();
    return false;
}

bool concurrent_is_over(void) {
    lock_acquire(&cycle.lock);
    bool is_over = concurrent_is_running() && snapshot_is_over(&cycle.trace.snapshot);
    lock_release(&cycle.lock);
    return is_over;
}

static bool add_to_log(const void *target) {
    struct weak_log *log = trace_result(&cycle.trace);
    uint64_t count = LOAD(&log->count);
    if (count >= cycle.log_capacity || !snapshot_is_ours(&cycle.trace.snapshot)) return false;
    log->targets[count] = (uintptr_t)target;
    return atomic_compare_exchange_strong(&log->count, &count, count + 1);
}

bool concurrent_keep(struct pac_gc_weak *weak, const void *target) {
    lock_acquire(&cycle.lock);
    uint64_t number = LOAD(&running_cycle);
    bool is_kept = number == 0 || LOAD(&weak->kept_in_cycle) == number || add_to_log(target);
    if (is_kept) STORE(&weak->kept_in_cycle, number);
    lock_release(&cycle.lock);
    return is_kept;
}

/* A forked child cannot wait for its parent's marker, so the cycle is lost to it. */
enum trace_state concurrent_outcome(const struct verdict **verdict) {
    *verdict = verdict_after(trace_result(&cycle.trace));
    return snapshot_is_ours(&cycle.trace.snapshot) ? trace_poll(&cycle.trace) : TRACE_FAILED;
}

bool concurrent_has_stalled(void) {
    return cycle.trace.snapshot.has_stalled;
}

void concurrent_close(void) {
    STORE_RELEASE(&running_cycle, 0);
}

void concurrent_drop_verdict(void) {
    trace_end(&cycle.trace);
}

void concurrent_visit_lock(lock_visitor *visit, void *context) {
    visit(&cycle.lock, context);
}
