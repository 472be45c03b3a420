/* Lets one benchmark be built for each collector: for the managed heap with WITH_MANAGED, whose value is the heap's
 * flags; for bdwgc with WITH_BDWGC; and otherwise for pac_gc_malloc. It keeps to the managed heap's rules, which cost
 * the others nothing. For programs of one source file. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

#include "pacmalloc.h"

#ifdef WITH_MANAGED
#include "pacmalloc_managed.h"

static struct pac_managed_heap *heap;
static _Thread_local struct pac_managed_thread *mutator;

static inline void attach_thread(void) {
    mutator = pac_managed_attach(heap);
    if (!mutator) abort();
}

static inline void start_managed_heap(unsigned flags) {
    struct pac_managed_options options = {.flags = flags};
    heap = pac_managed_create(&options, sizeof options);
    if (!heap) abort();
    attach_thread();
}

static inline void start_collector(void) {
    start_managed_heap(WITH_MANAGED);
}

static inline const struct pac_type *define_type(struct pac_layout layout) {
    const struct pac_type *type = pac_block_define(&layout, sizeof layout);
    if (!type) abort();
    return type;
}

static inline void *try_to_allocate(const struct pac_type *type, size_t size, size_t extra, bool has_children) {
    (void)size, (void)has_children;
    return pac_managed_new(mutator, type, extra);
}

#define STORE(object, child, pointer) pac_managed_store(mutator, object, &(child), (uintptr_t)(pointer))
#define LOAD(child) ((void *)pac_managed_load(mutator, &(child)))

static inline void poll_collector(void) {
    pac_managed_poll(mutator);
}

static inline void wait_in(void *(*function)(void *data), void *data) {
    pac_managed_call_blocking(mutator, function, data);
}

static inline void **shared_root(void) {
    return pac_managed_shared_root(mutator);
}
#else
#ifdef WITH_BDWGC
#define GC_THREADS
#include <gc.h>
#endif

static inline void attach_thread(void) {
}

static inline void start_collector(void) {
#ifdef WITH_BDWGC
    GC_INIT();
    GC_start_mark_threads();
#endif
}

static inline const struct pac_type *define_type(struct pac_layout layout) {
    (void)layout;
    return NULL;
}

static inline void *try_to_allocate(const struct pac_type *type, size_t size, size_t extra, bool has_children) {
    (void)type;
#ifdef WITH_BDWGC
    return has_children ? GC_MALLOC(size + extra) : GC_MALLOC_ATOMIC(size + extra);
#else
    return has_children ? pac_gc_malloc(size + extra) : pac_gc_malloc_noscan(size + extra);
#endif
}

#define STORE(object, child, pointer) ((child) = (pointer))
#define LOAD(child) ((void *)(child))

static inline void poll_collector(void) {
}

static inline void wait_in(void *(*function)(void *data), void *data) {
    function(data);
}

static inline void **shared_root(void) {
    static void *root;
    return &root;
}
#endif

/* `size` is the type's own. */
static inline void *allocate(const struct pac_type *type, size_t size, size_t extra, bool has_children) {
    void *object = try_to_allocate(type, size, extra, has_children);
    if (!object) abort();
    return object;
}

/* Each collector gives it 32 bytes. */
struct node {
    struct node *left;
    struct node *right;
    size_t value;
};

static const struct pac_type *node_type;
static const struct pac_type *array_type;

static inline void define_nodes(void) {
    size_t children[] = {offsetof(struct node, left), offsetof(struct node, right)};
    node_type = define_type((struct pac_layout){"node", sizeof(struct node), children, 2, false, NULL});
    array_type = define_type((struct pac_layout){.name = "array", .has_trailing_children = true});
}

static inline struct node *new_node(struct node *left, struct node *right, size_t value) {
    struct node *node = allocate(node_type, sizeof *node, 0, true);
    *node = (struct node){left, right, value};
    return node;
}

static inline struct node **new_array(size_t count) {
    return allocate(array_type, 0, count * sizeof(void *), true);
}

enum { THREAD_MAX = 8 };

struct worker {
    size_t (*work)(size_t number);
    size_t number;
    size_t result;
    pthread_t thread;
};

static inline void *run_worker(void *data) {
    struct worker *worker = data;
    attach_thread();
    worker->result = worker->work(worker->number);
    return NULL;
}

static inline void *join_worker(void *worker) {
    pthread_join(((struct worker *)worker)->thread, NULL);
    return NULL;
}

/* The caller is number 0. Returns the sum of the results. */
static inline size_t work_on_threads(size_t count, size_t (*work)(size_t number)) {
    struct worker workers[THREAD_MAX];
    for (size_t number = 1; number < count; number++) {
        workers[number] = (struct worker){.work = work, .number = number};
        if (pthread_create(&workers[number].thread, NULL, run_worker, &workers[number]) != 0) abort();
    }
    size_t sum = work(0);
    for (size_t number = 1; number < count; number++) {
        wait_in(join_worker, &workers[number]);
        sum += workers[number].result;
    }
    return sum;
}
