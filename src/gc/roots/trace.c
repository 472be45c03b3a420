#include "gc/roots/trace.h"

#include "gc/roots/client.h"
#include "heap/modes/modes.h"
#include "heap/pages/pages.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "os/memory.h"
#include "os/proc/contents.h"
#include "os/proc/reader.h"
#include "os/protections.h"
#include "os/scheduler.h"

struct trace_page {
    _Atomic uint32_t state; /* each change releases what the snapshot has written */
    bool has_left_out;
    struct left_out left_out;
    CACHE_ALIGNED char result[];
};

const struct gc_client *gc_client;

static struct world world;
static uint64_t descriptor_limit; /* during a stop, the one to put back, or 0 */
static struct stop_cost cost;     /* during a stop, the counts at its start */
NOT_A_ROOT(cost);

bool trace_is_possible(void) {
    return !all_locks_are_held() && world_is_our_own();
}

/* A program that has no descriptor left needs a collection most, as finalizers may close some. */
static const char *stop_world(const void *live_stack, bool wants_signal_stacks) {
    if (valgrind_tool) return "the roots cannot be told from valgrind's own memory";
    cost = (struct stop_cost){.pause_ns = os_nanoseconds(), .records = proc_records_read()};
    world.wants_signal_stacks = wants_signal_stacks;
    const char *failure = world_stop(&world, live_stack, settings.options.stop);
    if (failure) return failure;
    descriptor_limit = proc_lend_descriptors();
    if (gc_client) gc_client->at_stop();
    return NULL;
}

static void resume_world(void) {
    cost.records = proc_records_read() - cost.records;
    if (descriptor_limit) proc_limit_descriptors(descriptor_limit);
    world_resume();
    cost.sleepers = world.sleeper_count;
    cost.threads = SCRATCH_COUNT(struct thread_roots, &world.threads) - cost.sleepers;
    cost.pause_ns = os_nanoseconds() - cost.pause_ns;
}

struct stop_cost trace_cost(void) {
    return cost;
}

static const char *run_job(trace_job *job, void *result) {
    os_contents_open();
    uint64_t rights = os_open_protection_keys();
    const char *failure = job(&world, result);
    os_restore_protection_keys(rights);
    os_contents_close();
    return failure;
}

/* A signal handler on this thread could move a pointer past the job, so signals wait. */
static const char *run_in_stop(trace_job *job, const void *live_stack, bool wants_signal_stacks) {
    uint64_t signal_mask = os_swap_signal_mask(~UINT64_C(0));
    const char *failure = stop_world(live_stack, wants_signal_stacks);
    if (!failure) {
        failure = run_job(job, NULL);
        if (failure && !world_is_still_stopped()) failure = THREADS_GOT_AWAY;
        resume_world();
    }
    os_swap_signal_mask(signal_mask);
    return failure;
}

const char *trace_in_stop(trace_job *job, const void *live_stack) {
    return run_in_stop(job, live_stack, true);
}

const char *trace_in_light_stop(trace_job *job, const void *live_stack) {
    return run_in_stop(job, live_stack, false);
}

static void announce(struct trace_page *page, enum trace_state state) {
    STORE_RELEASE(&page->state, state);
    os_wake_all(&page->state);
}

/* The program goes on to allocate from the idle zones. Left out of the snapshot, they cost it no copying, and stay
 * huge. */
static void share_with_forks(struct range zones, void *shares) {
    os_share_with_forks((void *)zones.start, range_size(zones), *(bool *)shares);
}

static void fill_in(struct range zones, void *unused) {
    (void)unused;
    os_map_at((void *)zones.start, range_size(zones));
}

static _Noreturn void run_in_snapshot(struct trace *trace, trace_job *job) {
    struct trace_page *page = trace->page;
    carried_unmap_files();
    announce(page, TRACE_RUNNING);
    pages_visit_idle_zones(fill_in, NULL);
    snapshot_watch_parent(&trace->snapshot);
    const char *failure = carried_arrive(&trace->left_out, &page->left_out);
    page->has_left_out = true;
    announce(page, failure ? TRACE_WORTH_REPEATING : run_job(job, page->result) ? TRACE_FAILED : TRACE_DONE);
    snapshot_exit();
}

/* Until the snapshot has dropped its descriptors and mappings, a file that the program closes would stay open. */
static bool await_start(struct trace *trace) {
    for (struct patience patience = {0}; LOAD_ACQUIRE(&trace->page->state) == TRACE_STARTING;) {
        os_wait(&trace->page->state, TRACE_STARTING, 5 * MILLISECOND);
        if (trace_poll(trace) == TRACE_FAILED || patience_has_run_out(&patience)) return false;
    }
    return true;
}

static bool take_snapshot(struct trace *trace, trace_job *job) {
    os_contents_open();
    const char *failure = carried_gather(&trace->left_out);
    os_contents_close();
    if (failure || !(trace->page = os_map_shared(trace->page_size))) return false;
    pages_visit_idle_zones(share_with_forks, &(bool){false});
    enum fork_side side = snapshot_fork(&trace->snapshot);
    if (side == IN_SNAPSHOT) run_in_snapshot(trace, job);
    pages_visit_idle_zones(share_with_forks, &(bool){true});
    if (side == IN_PARENT && await_start(trace) && world_is_still_stopped()) return true;
    snapshot_end(&trace->snapshot);
    return false;
}

void trace_end(struct trace *trace) {
    snapshot_end(&trace->snapshot);
    if (!trace->page) return;
    if (trace->page->has_left_out) trace->left_out = trace->page->left_out;
    os_unmap(trace->page, trace->page_size);
    trace->page = NULL;
}

bool trace_start(struct trace *trace, trace_job *job, size_t result_size, const void *live_stack) {
    uint64_t signal_mask = os_swap_signal_mask(~UINT64_C(0));
    trace_end(trace);
    trace->page_size = round_up(sizeof *trace->page + result_size, os_page_size());
    bool has_started = false;
    if (!stop_world(live_stack, true)) {
        has_started = (!gc_client || gc_client->prepare_snapshot()) && take_snapshot(trace, job);
        resume_world();
    }
    os_swap_signal_mask(signal_mask);
    return has_started;
}

enum trace_state trace_poll(struct trace *trace) {
    bool is_over = snapshot_is_over(&trace->snapshot);
    enum trace_state state = LOAD_ACQUIRE(&trace->page->state);
    return is_over && state < TRACE_DONE ? TRACE_FAILED : state;
}

void *trace_result(const struct trace *trace) {
    return trace->page->result;
}
