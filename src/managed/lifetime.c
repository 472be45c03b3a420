#include "managed/lifetime.h"

#include <errno.h>
#include <string.h>

#include "heap/startup.h"
#include "managed/allocation.h"
#include "managed/barriers.h"
#include "managed/cycle/cycle.h"
#include "managed/mark/ephemeron_table.h"
#include "managed/mark/finalization.h"
#include "managed/mark/grey.h"
#include "managed/space/filling.h"
#include "managed/young/minor.h"
#include "managed/young/tenure.h"
#include "os/own_stack.h"
#include "os/process.h"
#include "os/scheduler.h"

/* Per cent. */
#define DEFAULT_OVERHEAD 75
#define OVERHEAD_MAX 100000

/* Bytes: room for a nursery, for promotion, and for a few objects. */
#define LIMIT_MIN (4 * UNIT_SIZE)

#define KNOWN_FLAGS (2 * PAC_MANAGED_TORTURE_MOVE - 1)

/* The lock guards all of this, and keeps each heap's mutators from coming and going. */
static struct {
    struct lock lock;
    struct list heaps;
    bool has_handlers;
    pthread_key_t key; /* each thread's list of mutators */
    const struct pac_type *ephemeron_type;
    const struct pac_type *root_type;
} all;

static struct pac_managed_heap *heap_after(const struct pac_managed_heap *heap) {
    struct list_node *node = heap ? list_next(&all.heaps, &heap->node) : all.heaps.first;
    return node ? CONTAINER_OF(node, struct pac_managed_heap, node) : NULL;
}

static struct mutator *own_mutator_of(const struct pac_managed_heap *heap) {
    struct mutator *mutator = pthread_getspecific(all.key);
    while (mutator && mutator->heap != heap)
        mutator = mutator->next_of_thread;
    return mutator;
}

/* The model's `detach`. The caller holds the list of heaps, and the mutator is not blocked. It has no roots any more,
 * but its old objects may be revived, so what they refer to is promoted. */
static void remove_mutator(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    mutator->find_roots = NULL;
    mutator->live_stack = 0;
    memcheck_pause();
    minor_collect(mutator, BECOME_OLD);
    nursery_give_up(mutator);
    filling_give_up(mutator);
    finalization_abandon(mutator);
    grey_spill(heap, &mutator->greys, mutator->greys.count);
    FETCH_ADD(&heap->ephemerons.expected, mutator->ephemerons_made);
    for (bool is_listed = true; is_listed;) {
        handshake_answer(mutator);
        lock_acquire(&heap->lock);
        is_listed = handshake_is_pending(mutator);
        if (!is_listed) list_remove(&heap->mutators, &mutator->node);
        FETCH_SUB(&heap->mutator_count, !is_listed);
        lock_release(&heap->lock);
    }
    memcheck_resume();
    ordinary_free(mutator);
}

void managed_detach(struct mutator *mutator) {
    struct mutator *first = pthread_getspecific(all.key);
    struct mutator **link = &first;
    while (*link && *link != mutator)
        link = &(*link)->next_of_thread;
    if (!*link || LOAD(&mutator->is_blocked)) report_misuse(HEAP_OUT_OF_TURN, mutator);
    *link = mutator->next_of_thread;
    pthread_setspecific(all.key, first);
    lock_acquire(&all.lock);
    remove_mutator(mutator);
    lock_release(&all.lock);
}

/* libc has cleared the key. The program's own destructors may yet use or detach these, so that is left to the next
 * round of destructors. */
static void end_thread(void *first) {
    struct mutator *mutator = first;
    pthread_setspecific(all.key, mutator);
    if (!mutator->is_exiting) {
        for (; mutator; mutator = mutator->next_of_thread)
            mutator->is_exiting = true;
        return;
    }
    while ((mutator = pthread_getspecific(all.key)))
        managed_detach(mutator);
}

/* Other threads need not be at safepoints: outside their locks, each leaves the heap whole at every instruction. These
 * handlers are registered after malloc's, and so prepare first. */
static void prepare_fork(void) {
    lock_acquire_atomically(&all.lock);
    for (struct pac_managed_heap *heap = NULL; (heap = heap_after(heap));) {
        FETCH_ADD(&heap->lock_seeker_count, 1);
        lock_acquire_atomically(&heap->collector_lock);
        FETCH_SUB(&heap->lock_seeker_count, 1);
        FOR_EACH_MUTATOR (each, heap)
            lock_acquire_atomically(&each->lock);
        lock_acquire_atomically(&heap->finalization.lock);
        lock_acquire_atomically(&heap->lock);
    }
}

static void release_heaps(void) {
    for (struct pac_managed_heap *heap = NULL; (heap = heap_after(heap));) {
        lock_release_atomically(&heap->lock);
        lock_release_atomically(&heap->finalization.lock);
        FOR_EACH_MUTATOR (each, heap)
            lock_release_atomically(&each->lock);
        lock_release_atomically(&heap->collector_lock);
    }
}

static void resume_parent(void) {
    release_heaps();
    lock_release_atomically(&all.lock);
}

static void forget_other_threads(struct pac_managed_heap *heap) {
    struct mutator *own = own_mutator_of(heap);
    heap->has_collector_thread = false;
    STORE(&heap->stopper, 0);
    STORE(&heap->parked_count, 0);
    STORE(&heap->lock_seeker_count, 0);
    if (own) own->id = os_thread_id();
    while (LOAD(&heap->mutator_count) > (own != NULL)) {
        struct mutator *first = mutator_of(heap->mutators.first);
        remove_mutator(first != own ? first : mutator_of(first->node.next));
    }
}

static void resume_child(void) {
    release_heaps();
    for (struct pac_managed_heap *heap = NULL; (heap = heap_after(heap));)
        forget_other_threads(heap);
    lock_release_atomically(&all.lock);
}

static const struct pac_type *define(const char *name, size_t size, size_t child_count) {
    static const size_t offsets[] = {0, sizeof(slot)};
    return type_define(&(struct pac_layout){name, size, offsets, child_count, false, NULL});
}

/* The marker's quick path is to leave it alone. */
static const struct pac_type *define_ephemeron(void) {
    struct pac_type *type = (struct pac_type *)define("ephemeron", sizeof(struct ephemeron), 2);
    if (type) type->child_words = NOT_SIMPLE;
    return type;
}

static void start_once(void) {
    if (pthread_key_create(&all.key, end_thread) != 0) return;
    all.has_handlers = pthread_atfork(prepare_fork, resume_parent, resume_child) == 0;
}

static bool enrol(struct pac_managed_heap *heap) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_once);
    lock_acquire(&all.lock);
    if (!all.ephemeron_type) all.ephemeron_type = define_ephemeron();
    if (!all.root_type) all.root_type = define("shared root", sizeof(slot), 1);
    heap->ephemeron_type = all.ephemeron_type;
    heap->root_type = all.root_type;
    heap->tagging.known_units = units_known_table();
    bool is_ready = all.has_handlers && heap->ephemeron_type && heap->root_type && heap->tagging.known_units;
    if (is_ready) list_append(&all.heaps, &heap->node);
    lock_release(&all.lock);
    return is_ready;
}

/* Fills in the defaults. A reference must have room for any address that the kernel may give. */
static bool complete(struct pac_managed_options *options) {
    uintptr_t any_address = low_bits(ADDRESS_BITS) & ~(CELL - 1);
    uintptr_t needed = low_bits(highest_bit(os_address_space_top()) + 1) & any_address;
    unsigned exclusive = PAC_MANAGED_COLLECTOR_THREAD | PAC_MANAGED_INCREMENTAL_COPYING;
    options->address_mask = (options->address_mask ? options->address_mask : ~options->tag_mask) & any_address;
    if (options->limit == 0) options->limit = SIZE_MAX;
    if (options->overhead == 0) options->overhead = DEFAULT_OVERHEAD;
    return (options->tag & ~options->tag_mask) == 0 && (options->address_mask & options->tag_mask) == 0 &&
           (options->address_mask & needed) == needed && options->limit >= LIMIT_MIN &&
           options->nursery_size <= min_size(options->limit, REQUEST_MAX) && options->overhead <= OVERHEAD_MAX &&
           options->flags <= KNOWN_FLAGS && (options->flags & exclusive) != exclusive;
}

struct pac_managed_heap *managed_create(struct pac_managed_options options) {
    if (!complete(&options)) {
        errno = EINVAL;
        return NULL;
    }
    heap_start();
    struct pac_managed_heap *heap = ordinary_allocate(sizeof *heap, CACHE_LINE, true);
    if (!heap) return NULL;
    heap->options = options;
    heap->tagging = (struct tagging){options.tag_mask, options.tag, options.address_mask, NULL};
    heap->black = 1;
    STORE(&heap->request, SWEEPING);
    ephemeron_table_init(&heap->ephemerons);
    pace_note_live(heap, 0);
    if (!enrol(heap)) {
        ordinary_free(heap);
        return or_out_of_memory(NULL);
    }
    int error = has_flag(heap, PAC_MANAGED_COLLECTOR_THREAD) ? collector_thread_start(heap) : 0;
    if (!error) return heap;
    managed_destroy(heap);
    errno = error;
    return NULL;
}

void managed_destroy(struct pac_managed_heap *heap) {
    struct mutator *own = own_mutator_of(heap);
    if (own) managed_detach(own);
    collector_thread_stop(heap);
    lock_acquire(&all.lock);
    if (heap->mutators.first) report_misuse(HEAP_IN_USE, heap);
    list_remove(&all.heaps, &heap->node);
    lock_release(&all.lock);
    memcheck_pause();
    units_release_all(heap);
    memcheck_resume();
    grey_free_packets(heap);
    finalization_free(heap);
    ephemeron_table_free(&heap->ephemerons);
    ordinary_free(heap);
}

/* Returns 0, EBUSY, or EAGAIN while the world is stopped. */
static int try_to_add(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    lock_acquire(&all.lock);
    lock_acquire(&heap->lock);
    bool is_taken = has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) && heap->mutators.first;
    int error = is_taken ? EBUSY : atomic_load(&heap->stopper) ? EAGAIN : 0;
    if (!error) {
        handshake_join(mutator);
        list_append(&heap->mutators, &mutator->node);
        FETCH_ADD(&heap->mutator_count, 1);
    }
    lock_release(&heap->lock);
    lock_release(&all.lock);
    return error;
}

/* Most of a mutator is its remembered set, whose pages may never be needed. */
struct mutator *managed_attach(struct pac_managed_heap *heap) {
    struct range stack = os_own_stack();
    int error = own_mutator_of(heap) ? EEXIST : range_size(stack) == 0 ? ENOMEM : 0;
    struct mutator *mutator = error ? NULL : ordinary_allocate(sizeof *mutator, CACHE_LINE, false);
    if (!mutator) {
        errno = error ? error : ENOMEM;
        return NULL;
    }
    memset(mutator, 0, offsetof(struct mutator, remembered));
    mutator->heap = heap;
    mutator->tagging = heap->tagging;
    mutator->stack = stack;
    mutator->id = os_thread_id();
    mutator->hash_count = hash_mix(os_nanoseconds(), (uint64_t)mutator->id);
    mutator->next_of_thread = pthread_getspecific(all.key);
    nursery_init(mutator);
    error = pthread_setspecific(all.key, mutator);
    while (!error && (error = try_to_add(mutator)) == EAGAIN) {
        os_sleep(MILLISECOND / 10);
        error = 0;
    }
    if (!error) return mutator;
    pthread_setspecific(all.key, mutator->next_of_thread);
    ordinary_free(mutator);
    errno = error;
    return NULL;
}

/* A heap that copies incrementally has one thread at a time, and publishing would go round its read barrier. If this
 * thread has yet to give its roots, the collector will find the new one set. Otherwise it is black. */
char *managed_shared_root(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    char *root = LOAD_ACQUIRE(&heap->shared_root);
    char *made = root ? NULL : managed_allocate(mutator, heap->root_type, 0);
    if (!made) return root;
    set_pinned(mutator, made, true);
    mutator_lock(mutator);
    tenure(mutator, made, has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) ? PRIVATE : SHARED);
    mutator_unlock(mutator);
    return atomic_compare_exchange_strong(&heap->shared_root, &root, made) ? made : root;
}
