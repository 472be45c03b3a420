#include "threads.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>

#include "base/list.h"
#include "gc/mark/markers.h"
#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "gc/space/space.h"
#include "heap/base/metadata.h"
#include "os/process.h"
#include "os/scheduler.h"
#include "table.h"

/* Its address is the handle of GC_get_my_stackbottom, so it is never freed. It is on one of the two lists. */
struct registration {
    struct list_node node;
    char *_Atomic bottom; /* the stack's cold end, which is its highest address */
    _Atomic bool is_of_coroutine;
    bool is_first; /* it started the collector, and GC_stackbottom speaks of it */
    uintptr_t thread_pointer;
};

static struct list registered;
static struct list spare;
static THREAD_LOCAL struct registration *own;

/* By pthread_t. A thread that ends with the same number as an earlier one takes its record over. */
static struct table results;

static struct scratch stack_pointers; /* a range set */

char *GC_stackbottom;

static struct registration *registration_of(struct list_node *node) {
    return CONTAINER_OF(node, struct registration, node);
}

static void enrol(void *bottom) {
    lock_acquire(&libgc_lock);
    own = spare.first ? registration_of(spare.first) : metadata_allocate(sizeof *own);
    if (!own) libgc_fail("GC_register_my_thread", "there is no memory");
    if (spare.first) list_remove(&spare, &own->node);
    STORE(&own->bottom, bottom);
    STORE(&own->is_of_coroutine, false);
    own->is_first = !GC_is_init_called();
    own->thread_pointer = (uintptr_t)__builtin_thread_pointer();
    list_append(&registered, &own->node);
    lock_release(&libgc_lock);
}

/* Where libc cannot say, or would read /proc to, the first frame will do. */
int GC_get_stack_base(struct GC_stack_base *base) {
    char *frame = __builtin_frame_address(0);
    char *first_frame = (char *)os_first_frame();
    pthread_attr_t attributes;
    void *start = NULL;
    size_t size = 0;
    if (os_thread_id() == os_process_id() && first_frame > frame) {
        base->mem_base = first_frame;
        return GC_SUCCESS;
    }
    if (pthread_getattr_np(pthread_self(), &attributes) != 0) return GC_UNIMPLEMENTED;
    pthread_attr_getstack(&attributes, &start, &size);
    pthread_attr_destroy(&attributes);
    base->mem_base = (char *)start + size;
    return GC_SUCCESS;
}

void threads_start(void) {
    struct GC_stack_base base = {__builtin_frame_address(0)};
    GC_get_stack_base(&base);
    if (!GC_stackbottom) GC_stackbottom = base.mem_base;
    enrol(base.mem_base);
}

void GC_allow_register_threads(void) {
    GC_start_mark_threads();
}

int GC_register_my_thread(const struct GC_stack_base *base) {
    GC_init();
    if (own) return GC_DUPLICATE;
    enrol(base->mem_base);
    return GC_SUCCESS;
}

int GC_unregister_my_thread(void) {
    if (!own) return GC_SUCCESS;
    libgc_enter();
    list_remove(&registered, &own->node);
    list_append(&spare, &own->node);
    own = NULL;
    libgc_leave();
    return GC_SUCCESS;
}

int GC_thread_is_registered(void) {
    return own != NULL;
}

/* The stack that was registered is scanned whole while the thread is on another. */
void GC_register_altstack(void *stack, GC_word size, void *signal_stack, GC_word signal_stack_size) {
    (void)stack, (void)size, (void)signal_stack, (void)signal_stack_size;
}

void *GC_get_my_stackbottom(struct GC_stack_base *base) {
    GC_init();
    if (!own) libgc_fail(__func__, "the thread is not registered");
    base->mem_base = LOAD(&own->bottom);
    return own;
}

/* The caller has the lock, or another way to keep collections out. */
void GC_set_stackbottom(void *handle, const struct GC_stack_base *base) {
    struct registration *thread = handle ? handle : own;
    if (!GC_is_init_called()) {
        GC_stackbottom = base->mem_base;
    } else if (thread) {
        STORE(&thread->bottom, base->mem_base);
        STORE(&thread->is_of_coroutine, true);
    }
}

NOINLINE void *GC_call_with_stack_base(GC_stack_base_func function, void *argument) {
    struct GC_stack_base base = {__builtin_frame_address(0)};
    return function(&base, argument);
}

/* A thread that blocks is stopped like any other, which does not break its system calls. */
void *GC_do_blocking(GC_fn_type function, void *data) {
    return function(data);
}

void *GC_call_with_gc_active(GC_fn_type function, void *data) {
    return function(data);
}

/* An uncollectable object, which keeps the argument until the thread has it. */
struct launch {
    void *(*function)(void *argument);
    void *argument;
};

static void keep_result(void *result) {
    if (!GC_is_heap_ptr(result)) return;
    libgc_enter();
    struct record *record = table_add(&results, (void *)pthread_self());
    if (!record) libgc_fail("GC_pthread_exit", "there is no memory");
    record->value = result;
    libgc_leave();
}

static void forget_result(pthread_t thread, void *const *only) {
    libgc_enter();
    struct record *record = table_find(&results, (void *)thread);
    if (record && (!only || record->value == *only)) table_remove(&results, record);
    libgc_leave();
}

static void unregister(void *unused) {
    (void)unused;
    GC_unregister_my_thread();
}

static void *run_thread(void *context) {
    struct launch launch = *(struct launch *)context;
    void *volatile result = NULL;
    enrol(__builtin_frame_address(0));
    GC_free(context);
    pthread_cleanup_push(unregister, NULL);
    result = launch.function(launch.argument);
    keep_result(result);
    pthread_cleanup_pop(true);
    return result;
}

int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*function)(void *), void *argument) {
    GC_start_mark_threads();
    struct launch *launch = GC_malloc_uncollectable(sizeof *launch);
    if (!launch) return EAGAIN;
    *launch = (struct launch){function, argument};
    int error = pthread_create(thread, attributes, run_thread, launch);
    if (error) GC_free(launch);
    return error;
}

void GC_pthread_exit(void *result) {
    keep_result(result);
    pthread_exit(result);
}

/* Once it is joined, its number may be another thread's, and so may the record. */
int GC_pthread_join(pthread_t thread, void **result) {
    void *value = NULL;
    int error = pthread_join(thread, &value);
    if (error) return error;
    if (result) *result = value;
    forget_result(thread, &value);
    return 0;
}

int GC_pthread_detach(pthread_t thread) {
    forget_result(thread, NULL);
    return pthread_detach(thread);
}

int GC_pthread_cancel(pthread_t thread) {
    return pthread_cancel(thread);
}

int GC_pthread_sigmask(int how, const sigset_t *signals, sigset_t *old_signals) {
    return pthread_sigmask(how, signals, old_signals);
}

void *GC_dlopen(const char *path, int mode) {
    return dlopen(path, mode);
}

void threads_mark_results(void) {
    FOR_EACH_RECORD (record, &results)
        mark_address((uintptr_t)record->value);
}

/* The object or the mapping that holds the address. */
static struct range memory_around(uintptr_t address) {
    if (GC_is_heap_ptr((void *)address)) {
        struct collected_block block = space_block_around((void *)address);
        return range_of(block.start, block.state ? block.size : 0);
    }
    const struct area *area = area_at(roots_areas(), address);
    return area ? area->range : (struct range){0, 0};
}

/* A coroutine's stack may be a small part of its mapping, and then the program has said where it ends. */
static struct range live_stack_of(const struct thread_roots *thread) {
    struct range stack = {thread->live_stack, memory_around(thread->live_stack).end};
    for (struct list_node *node = registered.first; node; node = list_next(&registered, node)) {
        const struct registration *registration = registration_of(node);
        if (registration->thread_pointer != thread->thread_pointer) continue;
        uintptr_t bottom = (uintptr_t)(LOAD(&registration->is_of_coroutine) ? LOAD(&registration->bottom)
                                       : registration->is_first             ? GC_stackbottom
                                                                            : NULL);
        if (range_holds(stack, bottom) && !range_holds(stack, os_first_frame())) stack.end = bottom;
    }
    return stack;
}

void threads_visit_stacks(const struct world *world, void (*visit)(struct range stack)) {
    stack_pointers.length = 0;
    FOR_EACH (const struct thread_roots, thread, &world->threads) {
        range_set_add(&stack_pointers, range_of((void *)thread->live_stack, 1));
        visit(live_stack_of(thread));
    }
    range_set_sort(&stack_pointers);
    for (struct list_node *node = registered.first; node; node = list_next(&registered, node)) {
        uintptr_t bottom = (uintptr_t)LOAD(&registration_of(node)->bottom);
        struct range stack = range_overlap(memory_around(bottom - 1), (struct range){0, bottom});
        if (range_size(range_set_first_in(&stack_pointers, stack)) == 0) visit(stack);
    }
}
