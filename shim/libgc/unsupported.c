/* The rest of libgc's functions. They are here so that a program which only mentions one still loads. This file does
 * without their declarations, as no argument is looked at. */
#include "base/compiler.h"

COLD _Noreturn void libgc_fail(const char *function, const char *reason);

#define UNSUPPORTED(name)                                                               \
    EXPORT _Noreturn void name(void);                                                   \
    void name(void) {                                                                   \
        libgc_fail(#name, "pacmalloc's libgc does not support this; use the system's"); \
    }

/* Marks last only as long as a collection does. */
UNSUPPORTED(GC_clear_mark_bit)
UNSUPPORTED(GC_enumerate_reachable_objects_inner)

/* Threads are stopped all together, and only for a collection. */
UNSUPPORTED(GC_stop_world_external)
UNSUPPORTED(GC_start_world_external)
UNSUPPORTED(GC_suspend_thread)
UNSUPPORTED(GC_resume_thread)
UNSUPPORTED(GC_is_thread_suspended)
UNSUPPORTED(GC_set_on_thread_event)
UNSUPPORTED(GC_get_on_thread_event)

/* No collection asks the program whether a reference is strong. */
UNSUPPORTED(GC_set_toggleref_func)
UNSUPPORTED(GC_get_toggleref_func)
UNSUPPORTED(GC_toggleref_add)

/* These are about libgc's own structures. */
UNSUPPORTED(GC_dump_finalization)
UNSUPPORTED(GC_dump_regions)
UNSUPPORTED(GC_print_free_list)
UNSUPPORTED(GC_is_tmp_root)
