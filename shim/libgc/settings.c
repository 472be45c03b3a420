/* libgc's variables, with their getters and setters. Programs also assign to the variables, so those are the truth. */
#include <stdio.h>

#include "collection.h"
#include "gc/mark/markers.h"
#include "heap/pages/footprint.h"
#include "libgc.h"
#include "os/output.h"

// NOLINTBEGIN(bugprone-macro-parentheses): a type cannot have them
#define ACCESSORS(type, name, variable) \
    void GC_set_##name(type value) {    \
        variable = value;               \
    }                                   \
    type GC_get_##name(void) {          \
        return variable;                \
    }

#define PUBLIC_SETTING(type, name, initial) \
    type GC_##name = initial;               \
    ACCESSORS(type, name, GC_##name)

#define SETTING(type, name, initial) \
    static type name = initial;      \
    ACCESSORS(type, name, name)
// NOLINTEND(bugprone-macro-parentheses)

static void *give_null(size_t size) {
    (void)size;
    return NULL;
}

static void print_warning(char *format, GC_word argument) {
    fprintf(stderr, format, argument);
}

static void print_abort(const char *message) {
    if (message) os_print_reason("", message);
}

PUBLIC_SETTING(int, all_interior_pointers, 1)
PUBLIC_SETTING(int, finalize_on_demand, 0)
PUBLIC_SETTING(int, find_leak, 0)
PUBLIC_SETTING(GC_word, free_space_divisor, DEFAULT_DIVISOR)
PUBLIC_SETTING(int, java_finalization, 1)
PUBLIC_SETTING(int, no_dls, 0)
PUBLIC_SETTING(GC_finalizer_notifier_proc, finalizer_notifier, NULL)
PUBLIC_SETTING(GC_on_heap_resize_proc, on_heap_resize, NULL)
PUBLIC_SETTING(GC_oom_func, oom_fn, give_null)
SETTING(int, disable_automatic_collection, 0)
SETTING(GC_await_finalize_proc, await_finalize_proc, NULL)
SETTING(GC_on_collection_event_proc, on_collection_event, NULL)
SETTING(GC_start_callback_proc, start_callback, NULL)
SETTING(GC_stop_func, stop_func, never_stop)
SETTING(GC_warn_proc, warn_proc, print_warning)
SETTING(int, force_unmap_on_gcollect, 0)

GC_API GC_abort_func GC_on_abort;
GC_abort_func GC_on_abort = print_abort;
ACCESSORS(GC_abort_func, abort_func, GC_on_abort)

/* Hints about incremental collection, and about when to grow the heap. They are kept only to be read back. */
PUBLIC_SETTING(int, dont_expand, 0)
PUBLIC_SETTING(int, dont_precollect, 0)
PUBLIC_SETTING(int, full_freq, 19)
PUBLIC_SETTING(GC_word, max_retries, 0)
PUBLIC_SETTING(GC_word, non_gc_bytes, 0)
PUBLIC_SETTING(unsigned long, time_limit, GC_TIME_UNLIMITED)
SETTING(GC_word, allocd_bytes_per_finalizer, 10000)
SETTING(int, manual_vdb_allowed, 0)
SETTING(int, max_prior_attempts, 1)
SETTING(size_t, min_bytes_allocd, 1)
SETTING(int, rate, 10)

int GC_use_entire_heap;

static unsigned long time_limit_nanoseconds;

void GC_set_time_limit_tv(struct GC_timeval_s limit) {
    GC_time_limit = limit.tv_ms;
    time_limit_nanoseconds = limit.tv_nsec;
}

struct GC_timeval_s GC_get_time_limit_tv(void) {
    return (struct GC_timeval_s){GC_time_limit, time_limit_nanoseconds};
}

void GC_set_max_heap_size(GC_word bytes) {
    footprint.limit = bytes ? bytes : SIZE_MAX;
}

int GC_parallel;

int GC_get_parallel(void) {
    return GC_parallel;
}

void GC_set_markers_count(unsigned count) {
    mark_limit_threads(count ? count : SIZE_MAX);
}

/* The markers are started for each collection that is large enough, whether or not the program has asked. */
void GC_start_mark_threads(void) {
    GC_init();
    GC_parallel = (int)mark_thread_count() - 1;
}

void GC_ignore_warn_proc(char *format, GC_word argument) { // NOLINT(readability-non-const-parameter)
    (void)format, (void)argument;
}

void GC_set_pages_executable(int is_wanted) {
    if (is_wanted) libgc_fail(__func__, "an executable heap is not supported");
}

int GC_get_pages_executable(void) {
    return 0;
}
