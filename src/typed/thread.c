#include "typed/thread.h"

#include <pthread.h>

#include "gc/start.h"
#include "gc/typed_garbage.h"
#include "heap/modes/modes.h"
#include "heap/startup.h"
#include "typed/scopes.h"
#include "typed/store.h"

SPARSE struct typed_thread no_typed_thread;
THREAD_LOCAL struct typed_thread *typed_thread = &no_typed_thread;

static pthread_key_t exit_key;
static bool has_exit_key;
static _Atomic bool has_started; /* released after start; acquired in typed_start */

/* A later destructor that uses blocks gets a new state, and libc calls this again. */
static void end_thread(void *unused) {
    (void)unused;
    struct typed_thread *thread = typed_thread;
    if (thread == &no_typed_thread) return;
    scopes_end_thread(thread);
    typed_thread = &no_typed_thread;
    store_empty_lists(thread);
    ordinary_free(thread);
}

/* gc=leaks reports a lost block, and so must not reclaim it. Nor may a dry run. */
static bool is_kept(const void *header) {
    return settings.options.gc == GC_LEAKS || settings.options.gc == GC_DRY_RUN ||
           is_protected(LOAD(&((const struct header *)header)->count));
}

void typed_start(void) {
    if (LOAD_ACQUIRE(&has_started)) return;
    gc_start();
    all_locks_acquire();
    if (!LOAD(&has_started)) has_exit_key = pthread_key_create(&exit_key, end_thread) == 0;
    doomed_start(is_kept);
    STORE_RELEASE(&has_started, true);
    all_locks_release();
}

bool typed_thread_start(void) {
    if (typed_thread != &no_typed_thread) return true;
    typed_start();
    struct typed_thread *thread = ordinary_allocate(sizeof *thread, GRANULE, true);
    if (!thread) return false;
    thread->list_room = store_list_room();
    thread->is_direct = thread->list_room > 0;
    typed_thread = thread;
    if (has_exit_key) pthread_setspecific(exit_key, thread);
    return true;
}
