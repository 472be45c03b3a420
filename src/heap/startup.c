#include "heap/startup.h"

#include "heap/common/footprint.h"
#include "heap/common/huge_pages.h"
#include "heap/common/interceptor.h"
#include "heap/guard/guard.h"
#include "os/output.h"
#include "os/process.h"
#include "os/valgrind.h"

struct heap_settings settings;

static struct lock start_lock;
static _Atomic bool has_started; /* released after start; acquired in heap_start */

static void start(void) {
    const char *text = os_trusted_variable(OPTIONS_VARIABLE);
    if (text) options_parse(&settings.options, text, os_print_line);
    valgrind_detect();
    secret_choose();
    footprint.limit = settings.options.limit;
    huge_pages_allow(!settings.options.no_huge_pages && !valgrind_tool);
    settings.is_guarded = guard_start(settings.options.full_checks);
    thread_caches_start();
}

void heap_start(void) {
    if (LOAD_ACQUIRE(&has_started)) return;
    lock_acquire(&start_lock);
    if (!LOAD(&has_started)) start();
    STORE_RELEASE(&has_started, true);
    lock_release(&start_lock);
}

struct thread_cache *heap_enter(void) {
    if (!this_thread.own) {
        heap_start();
        memcheck_pause();
        thread_cache_create();
        memcheck_resume();
    }
    struct thread_cache *own = this_thread.own;
    bool is_plain = own && !settings.is_guarded && !LOAD(&settings.perturb_byte) && !LOAD(&settings.is_all_overlaid);
    const struct interceptor *interceptor = heap_interceptor();
    this_thread.fast = is_plain && !(interceptor && interceptor->allocate) ? own : &no_cache;
    this_thread.freeing = is_plain && !(interceptor && interceptor->sees_every_free) ? own : &no_cache;
    this_thread.operators = is_plain && !interceptor && LOAD(&settings.operators_may_be_fast) ? own : &no_cache;
    return own;
}
