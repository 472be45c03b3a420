/* heap.h on the managed heap. */
#define WITH_MANAGED 1

#include <stdlib.h>

#include "scheme/heap.h"

#ifdef WITH_READ_BARRIER
#define COPIES_INCREMENTALLY true
#else
#define COPIES_INCREMENTALLY false
#endif

const struct pac_type *heap_types[HEAP_TYPE_MAX];

static struct pac_managed_heap *heap;

const char *heap_start(const struct heap_options *options, const struct pac_layout *layouts, size_t count) {
    for (size_t type = 0; type < count; type++) {
        heap_types[type] = pac_block_define(&layouts[type], sizeof *layouts);
        if (!heap_types[type]) fail_for_memory();
    }
    struct pac_managed_options managed = {
        .tag_mask = REFERENCE_MASK,
        .nursery_size = options->nursery_size,
        .limit = options->limit,
        .flags = (options->has_collector_thread ? PAC_MANAGED_COLLECTOR_THREAD : 0) |
                 (options->always_collects ? PAC_MANAGED_TORTURE_COLLECT : 0) |
                 (options->always_moves ? PAC_MANAGED_TORTURE_MOVE : 0) |
                 (COPIES_INCREMENTALLY ? PAC_MANAGED_INCREMENTAL_COPYING : 0),
    };
    heap = pac_managed_create(&managed, sizeof managed);
    return heap ? NULL : "the managed heap cannot be made with these options";
}

const char *heap_objection_to_threads(void) {
    return COPIES_INCREMENTALLY ? "incremental copying is for one thread; use scheme_managed" : NULL;
}

static void report_stack(struct pac_managed_thread *thread, void *data) {
    struct vm *vm = data;
    pac_managed_add_roots(thread, vm->stack, (size_t)(vm->top - vm->stack), PAC_MANAGED_PRECISE);
}

void heap_attach(struct vm *vm) {
    vm->thread = pac_managed_attach(heap);
    if (!vm->thread) fail_for_memory();
    pac_managed_set_roots(vm->thread, report_stack, vm);
}

void heap_detach(struct vm *vm) {
    pac_managed_detach(vm->thread);
}

value *heap_new_stack(size_t words) {
    return malloc(words * sizeof(value));
}

void heap_free_stack(value *stack) {
    free(stack);
}

void heap_set_shared(struct vm *vm, value shared) {
    value *root = pac_managed_shared_root(vm->thread);
    if (!root) fail_for_memory();
    heap_store(vm, root, root, shared);
}

value heap_shared(struct vm *vm) {
    return heap_load(vm, pac_managed_shared_root(vm->thread));
}

void heap_wait(struct vm *vm, void *(*function)(void *data), void *data) {
    pac_managed_call_blocking(vm->thread, function, data);
}

void heap_pin(struct vm *vm, void *object) {
    pac_managed_pin(vm->thread, object, true);
}

size_t heap_hash(struct vm *vm, value reference) {
    return pac_managed_hash(vm->thread, address_of(reference));
}

value heap_new_ephemeron(struct vm *vm, value key, value datum) {
    void *ephemeron = pac_managed_ephemeron_new(vm->thread, key, datum);
    if (!ephemeron) fail_for_memory();
    return (value)ephemeron;
}

bool heap_open_ephemeron(struct vm *vm, value ephemeron, value *key, value *datum) {
    return pac_managed_ephemeron_get(vm->thread, (void *)ephemeron, key, datum);
}

void heap_collect(struct vm *vm) {
    pac_managed_collect(vm->thread, PAC_MANAGED_FULL);
}

double heap_pause_seconds(void) {
    struct pac_managed_stats stats;
    pac_managed_get_stats(heap, &stats, sizeof stats);
    return (double)stats.total_pause_ns / 1e9;
}
