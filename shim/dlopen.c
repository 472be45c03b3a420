/* dlopen and dlmopen, wrapped because after either a lookup could go past us to libc's allocator: from a deep-bound
 * plug-in, or by dlsym on any handle, which is how foreign function interfaces such as Python's ctypes get at free.
 *
 * Only then are libc's symbols rebound, so other programs pay nothing. The wrappers leave no frame, and the loader sees
 * the real caller. The archive has none of this: in a static program, a dlopen of ours would keep libc's out. */
#include <dlfcn.h>
#include <link.h>

#include "os/atomic.h"
#include "os/lock.h"
#include "os/next_heap.h"
#include "os/trampoline.h"
#include "other_libcs.h"
#include "stand_in.h"

/* Released in take_over_from_libc; acquired in take_over. */
static _Atomic bool is_settled;
static _Atomic bool owes_report;

/* If libc comes first, a plug-in brought this library into a program that runs on another malloc, which must stay. */
static bool take_over_from_libc(struct dynamic_object object, void *context) {
    struct dynamic_object *library = context;
    if (object.dynamic == _DYNAMIC) *library = object;
    if (!dynamic_is_libc(object)) return false;
    if (library->dynamic && !LOAD(&is_settled)) {
        bool is_rebound = stand_in_for_first_libc(object, *library);
        if (is_rebound) other_libcs_watch();
        STORE(&owes_report, !is_rebound);
    }
    STORE_RELEASE(&is_settled, true);
    return true;
}

/* The loader's lock on its lists makes a second thread wait. A lock of ours could deadlock with a constructor. Most
 * plug-ins do not need this, so a refusal is reported only for one that does. */
static void take_over(bool is_needed) {
    if (!LOAD_ACQUIRE(&is_settled)) {
        os_remember_next_heap();
        os_visit_dynamic_objects(take_over_from_libc, &(struct dynamic_object){0});
    }
    if (is_needed && EXCHANGE(&owes_report, false)) stand_in_report_refusal();
}

static uintptr_t next_definition(_Atomic uintptr_t *known, const char *name) {
    if (!LOAD(known)) STORE(known, (uintptr_t)dlsym(RTLD_NEXT, name));
    return LOAD(known);
}

CHOOSER choose_dlopen(const char *path, int flags) {
    static _Atomic uintptr_t next;
    if (path) take_over(flags & RTLD_DEEPBIND);
    return next_definition(&next, "dlopen");
}

/* Even where a namespace keeps its own heap, the loader calls ours on that namespace's threads. */
CHOOSER choose_dlmopen(void) {
    static _Atomic uintptr_t next;
    lock_expect_unseen_threads();
    take_over(true);
    return next_definition(&next, "dlmopen");
}

TRAMPOLINE("globl", dlopen, choose_dlopen);
TRAMPOLINE("globl", dlmopen, choose_dlmopen);
