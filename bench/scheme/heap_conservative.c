/* heap.h on bdwgc and on pac_gc_malloc. Both find threads and roots for themselves, and neither moves an object. */
#include <time.h>

#include "scheme/heap.h"

/* Each collector scans static data. */
static value shared_value;

struct ephemeron {
    void *weak_key;   /* unused if the key is no reference */
    value key_or_tag; /* all of the key that is no address */
    value datum;
};

static bool asks_for_managed_heap(const struct heap_options *options) {
    return options->nursery_size || options->has_collector_thread || options->always_collects || options->always_moves;
}

#ifdef WITH_BDWGC
static double pause_seconds;

/* The collector's lock is held. */
static void time_collections(GC_EventType event) {
    if (event != GC_EVENT_START && event != GC_EVENT_END) return;
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    double now = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
    pause_seconds += event == GC_EVENT_END ? now : -now;
}

/* Naming the tags, instead of allowing any interior pointer, spares each object a byte, and so halves a pair. */
static const char *start_collector(size_t limit) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    for (size_t tag = REFERENCE_MASK + 1; tag <= TAG_MASK; tag += REFERENCE_MASK + 1)
        GC_REGISTER_DISPLACEMENT(tag);
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_max_heap_size(limit);
    if (limit) GC_set_max_retries(1);
    GC_set_on_collection_event(time_collections);
    GC_start_mark_threads();
    return NULL;
}

value *heap_new_stack(size_t words) {
    return GC_MALLOC_UNCOLLECTABLE(words * sizeof(value));
}

void heap_free_stack(value *stack) {
    GC_FREE(stack);
}

static bool refer_weakly(void **link, void *object) {
    *link = (void *)GC_HIDE_POINTER(object);
    return GC_GENERAL_REGISTER_DISAPPEARING_LINK(link, object) == GC_SUCCESS;
}

static void *reveal(void *link) {
    void *hidden = *(void **)link;
    return hidden ? GC_REVEAL_POINTER(hidden) : NULL;
}

static void *follow(void **link) {
    return GC_call_with_alloc_lock(reveal, link);
}

void heap_collect(struct vm *vm) {
    (void)vm;
    GC_gcollect();
}

double heap_pause_seconds(void) {
    return pause_seconds;
}
#else
static const char *start_collector(size_t limit) {
    return limit ? "pac_gc_malloc takes its limit from PACMALLOC_CONF=limit=SIZE" : NULL;
}

/* An ordinary block is a root. */
value *heap_new_stack(size_t words) {
    return pac_calloc(words, sizeof(value));
}

void heap_free_stack(value *stack) {
    pac_free(stack);
}

static bool refer_weakly(void **link, void *object) {
    *link = pac_gc_weak_new(object);
    return *link != NULL;
}

static void *follow(void **link) {
    return pac_gc_weak_get(*link);
}

void heap_collect(struct vm *vm) {
    (void)vm;
    pac_gc_collect();
}

double heap_pause_seconds(void) {
    struct pac_gc_stats stats;
    pac_gc_get_stats(&stats, sizeof stats);
    return (double)(stats.total_pause_ns + stats.throttled_ns) / 1e9;
}
#endif

const char *heap_start(const struct heap_options *options, const struct pac_layout *layouts, size_t count) {
    (void)layouts, (void)count;
    return asks_for_managed_heap(options) ? "these options need scheme_managed" : start_collector(options->limit);
}

const char *heap_objection_to_threads(void) {
    return NULL;
}

void heap_attach(struct vm *vm) {
    (void)vm;
}

void heap_detach(struct vm *vm) {
    (void)vm;
}

void heap_set_shared(struct vm *vm, value shared) {
    heap_store(vm, NULL, &shared_value, shared);
}

value heap_shared(struct vm *vm) {
    return heap_load(vm, &shared_value);
}

void heap_wait(struct vm *vm, void *(*function)(void *data), void *data) {
    (void)vm;
    function(data);
}

void heap_pin(struct vm *vm, void *object) {
    (void)vm, (void)object;
}

size_t heap_hash(struct vm *vm, value reference) {
    (void)vm;
    return (reference >> 4) * UINT64_C(0x9e3779b97f4a7c15) >> 32;
}

value heap_new_ephemeron(struct vm *vm, value key, value datum) {
    struct ephemeron *ephemeron = heap_new(vm, 0, sizeof *ephemeron, 0, true);
    ephemeron->key_or_tag = is_reference(key) ? key & TAG_MASK : key;
    ephemeron->datum = datum;
    if (is_reference(key) && !refer_weakly(&ephemeron->weak_key, address_of(key))) fail_for_memory();
    return (value)ephemeron;
}

bool heap_open_ephemeron(struct vm *vm, value ephemeron, value *key, value *datum) {
    (void)vm;
    struct ephemeron *opened = (struct ephemeron *)ephemeron;
    *key = opened->key_or_tag;
    *datum = opened->datum;
    if (!is_reference(*key)) return true;
    void *object = follow(&opened->weak_key);
    *key |= (value)object;
    return object != NULL;
}
