/* Starting and ending: GC_init, the environment's variables, the lock, and fatal errors. */
#include <stdlib.h>
#include <string.h>

#include "collection.h"
#include "gc/start.h"
#include "heap/startup.h"
#include "inspect/summary.h"
#include "libgc.h"
#include "os/output.h"
#include "os/process.h"
#include "threads.h"

struct lock libgc_lock;

static struct lock start_lock;
static _Atomic bool has_started; /* released at the end of start; acquired in GC_init */

static void set_initial_heap_size(size_t bytes) {
    collection_expand_to(bytes);
}

static void set_maximum_heap_size(size_t bytes) {
    GC_set_max_heap_size(bytes);
}

static void set_free_space_divisor(size_t divisor) {
    GC_set_free_space_divisor(divisor);
}

static void set_markers(size_t count) {
    GC_set_markers_count((unsigned)min_size(count, UINT16_MAX));
}

static const struct {
    const char *name;
    void (*set)(size_t value);
} numeric_variables[] = {
    {"GC_INITIAL_HEAP_SIZE", set_initial_heap_size},
    {"GC_MAXIMUM_HEAP_SIZE", set_maximum_heap_size},
    {"GC_FREE_SPACE_DIVISOR", set_free_space_divisor},
    {"GC_NPROCS", set_markers},
    {"GC_MARKERS", set_markers},
};

static void read_number(const char *name, void (*set)(size_t value)) {
    const char *text = os_trusted_variable(name);
    if (!text || !*text) return;
    struct word word = word_from((struct span){text, text + strlen(text)});
    size_t value = 0;
    if (word_to_size(&word, &value)) {
        if (value > 0) set(value);
        return;
    }
    struct text message = {0};
    text_add(&message, "ignoring ");
    text_add(&message, name);
    text_add(&message, ": expected a number, perhaps with K, M or G, but got ");
    text_add_quoted(&message, text, strlen(text));
    os_print_line(&message);
}

/* As in libgc, the switches are on whatever their value. */
static void read_environment(void) {
    for (size_t index = 0; index < COUNT_OF(numeric_variables); index++)
        read_number(numeric_variables[index].name, numeric_variables[index].set);
    if (os_trusted_variable("GC_DONT_GC")) GC_dont_gc = 1;
    if (os_trusted_variable("GC_FIND_LEAK")) GC_find_leak = 1;
    if (os_trusted_variable("GC_ALL_INTERIOR_POINTERS")) GC_all_interior_pointers = 1;
    if (os_trusted_variable("GC_PRINT_STATS")) collection_log_each();
}

/* Of PACMALLOC_CONF, the modes are for the heap that serves malloc. */
static void start(void) {
    heap_start();
    settings.options.gc = GC_OFF;
    heap_on_load(false);
    collection_start();
    gc_start();
    read_environment();
    collection_update_pacing();
    threads_start();
}

void GC_init(void) {
    if (LIKELY(LOAD_ACQUIRE(&has_started))) return;
    lock_acquire(&start_lock);
    if (!LOAD(&has_started)) start();
    STORE_RELEASE(&has_started, true);
    lock_release(&start_lock);
}

int GC_is_init_called(void) {
    return LOAD_ACQUIRE(&has_started);
}

/* Nothing has to be shut down. */
void GC_deinit(void) {
}

__attribute__((destructor)) static void on_unload(void) {
    if (!GC_is_init_called()) return;
    if (GC_find_leak) GC_gcollect();
    heap_on_exit();
    if (settings.options.stats) summary_print();
}

unsigned GC_get_version(void) {
    return 8 << 16 | 2 << 8 | 2;
}

void libgc_enter(void) {
    GC_init();
    count_locks_held(1);
    lock_acquire_atomically(&libgc_lock);
}

void libgc_leave(void) {
    lock_release_atomically(&libgc_lock);
    count_locks_held(-1);
}

void GC_alloc_lock(void) {
    libgc_enter();
}

void GC_alloc_unlock(void) {
    libgc_leave();
}

void *GC_call_with_alloc_lock(GC_fn_type function, void *data) {
    libgc_enter();
    void *result = function(data);
    libgc_leave();
    return result;
}

void libgc_fail(const char *function, const char *reason) {
    struct text message = {0};
    text_add(&message, function);
    text_add(&message, ": ");
    text_add(&message, reason);
    GC_get_abort_func()(message.bytes);
    abort();
}

void GC_abort_on_oom(void) {
    os_print_reason("GC_abort_on_oom: ", "the program has run out of memory");
    GC_get_abort_func()(NULL);
    exit(1);
}
