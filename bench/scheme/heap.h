/* All that the interpreter knows of its collector. It is built for the managed heap with WITH_MANAGED, and with a read
 * barrier too with WITH_READ_BARRIER; for bdwgc with WITH_BDWGC; and otherwise for pac_gc_malloc.
 *
 * The rest of the interpreter keeps to the strictest rules, which are the managed heap's:
 * - a value lives in a C local, on a thread's value stack, or in a child of an object, and nowhere else
 * - a child is read by heap_load, and written by heap_store unless its object is small and has just been made
 * - vm->top is up to date at each safepoint: an allocation, a poll or a wait */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/compiler.h"
#include "pacmalloc.h"

#ifdef WITH_MANAGED
#include "pacmalloc_managed.h"
#elif defined(WITH_BDWGC)
#define GC_THREADS
#include <gc.h>
#endif

/* A word whose low two bits are clear is null or a reference. The next two bits are the interpreter's. */
typedef uintptr_t value;

enum { REFERENCE_MASK = 3, TAG_MASK = 15, HEAP_TYPE_MAX = 16 };

/* One thread. Its values grow up from `stack`, and its return addresses down from `stack_end`. */
struct vm {
    struct pac_managed_thread *thread;
    value *stack;
    value *top; /* the words below this are roots */
    struct frame *frames;
    value *stack_end;
    const char *c_stack_start;
};

struct heap_options {
    size_t nursery_size;
    size_t limit;
    bool has_collector_thread;
    bool always_collects;
    bool always_moves;
};

/* A type's number is its place among the layouts. Returns null, or what is wrong with the options. */
const char *heap_start(const struct heap_options *options, const struct pac_layout *layouts, size_t count);

/* Null if several threads may use the heap, and otherwise why not. */
const char *heap_objection_to_threads(void);

void heap_attach(struct vm *vm);
void heap_detach(struct vm *vm);

/* Memory for a value stack. */
value *heap_new_stack(size_t words);
void heap_free_stack(value *stack);

/* The one value that a new thread can find. */
void heap_set_shared(struct vm *vm, value shared);
value heap_shared(struct vm *vm);

void heap_wait(struct vm *vm, void *(*function)(void *data), void *data);
void heap_pin(struct vm *vm, void *object);
size_t heap_hash(struct vm *vm, value reference);

/* Only the managed heap has true ephemerons. On the others, a datum that refers to its key keeps the key alive. */
value heap_new_ephemeron(struct vm *vm, value key, value datum);
bool heap_open_ephemeron(struct vm *vm, value ephemeron, value *key, value *datum);

void heap_collect(struct vm *vm);

/* For which the program's threads have been held up by collections. */
double heap_pause_seconds(void);

_Noreturn void fail_for_memory(void);

static inline bool is_reference(value word) {
    return (word & REFERENCE_MASK) == 0;
}

static inline void *address_of(value reference) {
    return (void *)(reference & ~(value)TAG_MASK);
}

#ifdef WITH_MANAGED
extern const struct pac_type *heap_types[HEAP_TYPE_MAX];
#endif

/* `size` is the type's own. An object that has children is zeroed. */
ALWAYS_INLINE void *heap_new(struct vm *vm, unsigned type, size_t size, size_t extra, bool has_children) {
    (void)vm, (void)type, (void)size, (void)has_children;
#ifdef WITH_MANAGED
    void *object = pac_managed_new(vm->thread, heap_types[type], extra);
#elif defined(WITH_BDWGC)
    void *object = has_children ? GC_MALLOC(size + extra) : GC_MALLOC_ATOMIC(size + extra);
#else
    void *object = has_children ? pac_gc_malloc(size + extra) : pac_gc_malloc_noscan(size + extra);
#endif
    if (UNLIKELY(!object)) fail_for_memory();
    return object;
}

/* Acquire pairs with heap_store, as any object may be another thread's too. */
ALWAYS_INLINE value heap_load(struct vm *vm, const value *child) {
#ifdef WITH_READ_BARRIER
    return pac_managed_load(vm->thread, child);
#else
    (void)vm;
    return __atomic_load_n(child, __ATOMIC_ACQUIRE);
#endif
}

// NOLINTNEXTLINE(readability-non-const-parameter): it does not see the atomic store
ALWAYS_INLINE void heap_store(struct vm *vm, void *object, value *child, value word) {
#ifdef WITH_MANAGED
    pac_managed_store(vm->thread, object, child, word);
#else
    (void)vm, (void)object;
    __atomic_store_n(child, word, __ATOMIC_RELEASE);
#endif
}

ALWAYS_INLINE void heap_poll(struct vm *vm) {
#ifdef WITH_MANAGED
    pac_managed_poll(vm->thread);
#else
    (void)vm;
#endif
}
