/* dlopen and dlmopen, wrapped to notice the first call after which a lookup could go past us to libc's allocator.
 *
 * Only then are libc's symbols rebound, so other programs pay nothing. The wrappers leave no frame, and the loader sees
 * the real caller. The archive has none of this: in a static program, a dlopen of ours would keep libc's out. */
#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <link.h>
#include <string.h>

#include "os/atomic.h"
#include "os/lock.h"
#include "os/next_heap.h"
#include "os/trampoline.h"
#include "other_libcs.h"
#include "stand_in.h"

/* Released in take_over_from_libc; acquired in take_over. */
static _Atomic bool is_settled;

/* If libc comes first, a plug-in brought this library into a program that runs on another malloc, which must stay. */
static bool take_over_from_libc(struct dynamic_object object, void *context) {
    struct dynamic_object *library = context;
    if (object.dynamic == _DYNAMIC) *library = object;
    if (!dynamic_is_libc(object)) return false;
    if (library->dynamic && !LOAD(&is_settled) && stand_in_for_first_libc(object, *library)) other_libcs_watch();
    STORE_RELEASE(&is_settled, true);
    return true;
}

/* The loader's lock on its lists makes a second thread wait. A lock of ours could deadlock with a constructor. */
static void take_over(void) {
    if (LOAD_ACQUIRE(&is_settled)) return;
    os_remember_next_heap();
    os_visit_dynamic_objects(take_over_from_libc, &(struct dynamic_object){0});
}

static uintptr_t next_definition(_Atomic uintptr_t *known, const char *name) {
    if (!LOAD(known)) STORE(known, (uintptr_t)dlsym(RTLD_NEXT, name));
    return LOAD(known);
}

/* A handle to libc is how foreign function interfaces, such as Python's ctypes, get at free and malloc_trim. */
static bool names_libc(const char *path) {
    const char *last_slash = path ? strrchr(path, '/') : NULL;
    return path && strcmp(last_slash ? last_slash + 1 : path, LIBC_SO) == 0;
}

CHOOSER choose_dlopen(const char *path, int flags) {
    static _Atomic uintptr_t next;
    if (flags & RTLD_DEEPBIND || names_libc(path)) take_over();
    return next_definition(&next, "dlopen");
}

/* Even where a namespace keeps its own heap, the loader calls ours on that namespace's threads. */
CHOOSER choose_dlmopen(void) {
    static _Atomic uintptr_t next;
    lock_expect_unseen_threads();
    take_over();
    return next_definition(&next, "dlmopen");
}

TRAMPOLINE("globl", dlopen, choose_dlopen);
TRAMPOLINE("globl", dlmopen, choose_dlmopen);
