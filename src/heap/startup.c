#include "heap/startup.h"

#include "heap/base/metadata.h"
#include "heap/fork.h"
#include "heap/modes/guard.h"
#include "heap/pages/footprint.h"
#include "heap/pages/huge_pages.h"
#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "os/output.h"
#include "os/proc/memory_limit.h"
#include "os/process.h"
#include "os/scheduler.h"
#include "os/thread_key.h"

/* Calls that a thread makes before it gets a cache of its own. It is more than libc makes on a thread after the last
 * destructor, when nothing would tell of its exit any more. */
#define CALLS_BEFORE_CACHE 64

static struct lock start_lock;
static _Atomic bool has_started; /* released after start; acquired in heap_start */
static pthread_key_t exit_key;
static bool has_exit_key;

/* The key's value is not used: libc can hand a new thread one that a dead thread set too late. A fork handler may be
 * waiting for this thread to end, and then its cache is left for threads_attach to find. */
static void end_thread(void *unused) {
    (void)unused;
    if (!slow_call_begin()) return;
    if (own_cache()) modes_end_thread(own_cache());
    slow_call_give_up_cache();
    threads_detach();
    slow_call_end();
}

/* All that needs a system call beyond those for memory is asked now, before the program can install a sandbox. */
static void start(void) {
    const char *text = os_trusted_variable(OPTIONS_VARIABLE);
    struct options *options = &settings.options;
    if (text) options_parse(options, text, os_print_line);
    valgrind_detect();
    helgrind_ignore(&no_cache, sizeof no_cache);
    secret_choose();
    window_place();
    if (options->limit) footprint.limit = options->limit;
    footprint.address_limit = os_address_limit();
    footprint.ceiling = min_size(min_size(footprint.limit, footprint.address_limit), os_cgroup_limit());
    size_t processor_count = os_processor_count();
    budget_start(processor_count);
    seating_start(processor_count);
    if (!options->no_huge_pages && !valgrind_tool) {
        huge_pages_allow();
        metadata_allow_huge_pages();
    }
    if (options->gc != GC_OFF || options->profile || valgrind_tool == MEMCHECK) large_place_for_tracing();
    modes_update_gates();
    guard_start();
    has_exit_key = os_create_thread_key(&exit_key, end_thread);
    this_thread.calls_without_cache = CALLS_BEFORE_CACHE;
}

void heap_start(void) {
    if (LIKELY(LOAD_ACQUIRE(&has_started))) return;
    lock_acquire(&start_lock);
    if (!LOAD(&has_started)) start();
    STORE_RELEASE(&has_started, true);
    lock_release(&start_lock);
}

/* memcheck would take the fast paths' writes to a cache for the program's. */
struct thread_cache *heap_attach_thread(void) {
    if (own_cache()) return own_cache();
    heap_start();
    if (valgrind_tool != MEMCHECK) threads_attach();
    /* This allocates only for a key past glibc's first 32, and by now that call would find the cache in place. */
    if (own_cache() && has_exit_key) pthread_setspecific(exit_key, &exit_key);
    return own_cache();
}

void heap_count_call_without_cache(bool allocates) {
    heap_start();
    if (this_thread.calls_without_cache < CALLS_BEFORE_CACHE) this_thread.calls_without_cache++;
    if (this_thread.calls_without_cache == CALLS_BEFORE_CACHE || (allocates && threads_have_parked_cache()))
        heap_attach_thread();
}

void heap_on_load(bool is_sole_allocator) {
    heap_start();
    STORE(&settings.operators_may_be_fast, is_sole_allocator);
    modes_update_gates();
    if (settings.options.stats) os_keep_standard_error();
    fork_start();
}

/* A write after free is reported even if the block was never wanted again. */
void heap_on_exit(void) {
    if (settings.options.full_checks) guard_release_held();
}
