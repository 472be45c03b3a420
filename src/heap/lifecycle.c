#include "heap/lifecycle.h"

#include "heap/all_locks.h"
#include "heap/guard/guard.h"
#include "heap/startup.h"
#include "os/libc_fork.h"
#include "os/output.h"
#include "os/valgrind.h"

static void resume_in_child(void) {
    memcheck_pause();
    thread_caches_forget_others();
    memcheck_resume();
    settings.has_lost_threads |= !PROCESS_HAS_ONE_THREAD;
    os_drop_standard_error();
    all_locks_release();
}

void heap_on_load(bool is_sole_allocator) {
    static const struct fork_handlers handlers = {all_locks_acquire, all_locks_release, resume_in_child};
    heap_start();
    STORE(&settings.operators_may_be_fast, is_sole_allocator);
    if (this_thread.own) heap_enter();
    if (settings.options.stats) os_keep_standard_error();
    os_handle_forks(&handlers);
}

/* A write after free is reported even if the block was never wanted again. */
void heap_on_exit(void) {
    if (!settings.options.full_checks) return;
    memcheck_pause();
    guard_release_held(this_thread.own);
    memcheck_resume();
}
