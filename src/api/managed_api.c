/* The functions of pacmalloc_managed.h. */
#include <errno.h>

#include "api/sized.h"
#include "managed/allocation.h"
#include "managed/barriers.h"
#include "managed/check.h"
#include "managed/cycle/safepoint.h"
#include "managed/lifetime.h"
#include "managed/mark/ephemeron_table.h"
#include "managed/mark/finalization.h"
#include "managed/space/roots.h"
#include "os/cleanup.h"

static struct mutator *mutator_for(struct pac_managed_thread *thread) {
    return CONTAINER_OF(thread, struct mutator, inline_part);
}

struct pac_managed_heap *pac_managed_create(const struct pac_managed_options *options, size_t size) {
    struct pac_managed_options known = {0};
    if (options && !read_sized(&known, sizeof known, options, size)) {
        errno = EINVAL;
        return NULL;
    }
    return managed_create(known);
}

void pac_managed_destroy(struct pac_managed_heap *heap) {
    if (heap) managed_destroy(heap);
}

struct pac_managed_thread *pac_managed_attach(struct pac_managed_heap *heap) {
    struct mutator *mutator = managed_attach(heap);
    return mutator ? &mutator->inline_part : NULL;
}

void pac_managed_detach(struct pac_managed_thread *thread) {
    if (thread) managed_detach(mutator_for(thread));
}

void pac_managed_set_roots(struct pac_managed_thread *thread, pac_managed_root_finder *callback, void *data) {
    mutator_for(thread)->find_roots = callback;
    mutator_for(thread)->root_data = data;
}

void pac_managed_add_roots(struct pac_managed_thread *thread, void *words, size_t count, enum pac_managed_roots kind) {
    roots_add(mutator_for(thread), range_of(words, count * sizeof(slot)), kind);
}

void *pac_managed_shared_root(struct pac_managed_thread *thread) {
    return managed_shared_root(mutator_for(thread));
}

/* It is on the caller's stack, so an object that `data` points into stays in place. */
struct blocking_call {
    void *(*function)(void *data);
    void *data;
};

/* The program's own cleanup handlers may free its roots, so the collector must not act for it any more. */
static void resume_to_exit(void *mutator) {
    safepoint_resume(mutator);
    mutator_unlock(mutator);
}

static void *call_blocked(struct mutator *mutator, void *argument) {
    const struct blocking_call *call = argument;
    safepoint_block(mutator);
    void *result = os_call_with_cleanup(call->function, call->data, resume_to_exit, mutator);
    int saved_errno = errno;
    safepoint_resume(mutator);
    errno = saved_errno;
    return result;
}

void *pac_managed_call_blocking(struct pac_managed_thread *thread, void *(*function)(void *data), void *data) {
    return at_safepoint(mutator_for(thread), call_blocked, &(struct blocking_call){function, data});
}

const struct pac_type *pac_managed_type(const void *object) {
    return type_in(header_word(object));
}

void pac_managed_pin(struct pac_managed_thread *thread, void *object, int is_pinned) {
    set_pinned(mutator_for(thread), object, is_pinned);
}

size_t pac_managed_hash(struct pac_managed_thread *thread, void *object) {
    return identity_hash(mutator_for(thread), object);
}

/* The key and the value are needed after the allocation, so they are on the stack or in registers during it. */
void *pac_managed_ephemeron_new(struct pac_managed_thread *thread, uintptr_t key, uintptr_t value) {
    struct mutator *mutator = mutator_for(thread);
    struct ephemeron *ephemeron = pac_managed_new(thread, mutator->heap->ephemeron_type, 0);
    if (!ephemeron) return NULL;
    PUT(&ephemeron->key, key);
    PUT(&ephemeron->value, value);
    PUT(&ephemeron->link, key == 0 ? HAS_ZERO_KEY : 0);
    mutator->ephemerons_made++;
    return ephemeron;
}

int pac_managed_ephemeron_get(struct pac_managed_thread *thread, void *ephemeron, uintptr_t *key, uintptr_t *value) {
    uintptr_t words[2];
    if (!read_ephemeron(mutator_for(thread), ephemeron, &words[0], &words[1])) return 0;
    if (key) *key = words[0];
    if (value) *value = words[1];
    return 1;
}

int pac_managed_finalize(struct pac_managed_thread *thread, void *object) {
    return finalization_register(mutator_for(thread), object) ? 0 : ENOMEM;
}

void *pac_managed_next_finalized(struct pac_managed_thread *thread) {
    struct mutator *mutator = mutator_for(thread);
    return LOAD(&mutator->heap->finalization.ready_count) > 0 ? finalization_take(mutator) : NULL;
}

int pac_managed_collect(struct pac_managed_thread *thread, enum pac_managed_collection kind) {
    return managed_collect(mutator_for(thread), kind);
}

static void *check(struct mutator *mutator, void *unused) {
    (void)unused;
    return (void *)managed_check(mutator);
}

const char *pac_managed_check(struct pac_managed_thread *thread) {
    return at_safepoint(mutator_for(thread), check, NULL);
}

void pac_managed_get_stats(struct pac_managed_heap *heap, struct pac_managed_stats *stats, size_t size) {
    struct pac_managed_stats all = {
        .minor_collections = LOAD(&heap->minor_count),
        .major_collections = LOAD(&heap->cycles_ended),
        .compactions = LOAD(&heap->compaction_count),
        .held_bytes = LOAD(&heap->space.held),
        .live_bytes = LOAD(&heap->pacing.live),
        .promoted_bytes = LOAD(&heap->promoted_bytes),
        .total_pause_ns = LOAD(&heap->total_pause_ns),
        .longest_pause_ns = LOAD(&heap->longest_pause_ns),
    };
    copy_sized(stats, size, &all, sizeof all);
}

void *pac_managed_new_(struct pac_managed_thread *thread, const struct pac_type *type, size_t extra) {
    return managed_allocate(mutator_for(thread), type, extra);
}

void pac_managed_store_(struct pac_managed_thread *thread, void *object, void *place, uintptr_t value) {
    write_barrier(mutator_for(thread), object, place, value);
}

uintptr_t pac_managed_load_(struct pac_managed_thread *thread, const void *place) {
    return read_barrier(mutator_for(thread), (slot *)place);
}

void pac_managed_poll_(struct pac_managed_thread *thread) {
    managed_poll(mutator_for(thread));
}
