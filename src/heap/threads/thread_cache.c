#include "heap/threads/thread_cache.h"

#include <pthread.h>
#include <string.h>

#include "heap/common/interceptor.h"
#include "heap/common/overlay.h"
#include "heap/retention/retention.h"
#include "os/valgrind.h"

#define REGISTRY_BITS 8

struct thread_cache no_cache;

THREAD_LOCAL struct thread_state this_thread = {.fast = &no_cache, .freeing = &no_cache, .operators = &no_cache};

static struct {
    struct lock lock;
    pthread_key_t exit_key;
    bool has_exit_key;
    struct list by_owner[1 << REGISTRY_BITS];
} registry;

static CACHE_ALIGNED _Atomic uint32_t flushes_asked;

static struct list *bucket_for(uintptr_t owner) {
    return &registry.by_owner[hash_to_bits(owner, REGISTRY_BITS)];
}

static struct thread_cache *cache_of(const struct list_node *node) {
    return CONTAINER_OF(node, struct thread_cache, node);
}

static void flush(struct thread_cache *cache) {
    cache->flushes_seen = LOAD(&flushes_asked);
    small_lists_flush(&cache->small);
    quick_lists_flush(&cache->quick);
}

/* The key's value is not used: libc can hand a new thread one that a dead thread set too late. */
static void tear_down(void *unused) {
    (void)unused;
    struct thread_cache *cache = this_thread.own;
    this_thread =
        (struct thread_state){.fast = &no_cache, .freeing = &no_cache, .operators = &no_cache, .has_exited = true};
    if (!cache) return;
    memcheck_pause();
    lock_acquire(&registry.lock);
    list_remove(bucket_for(cache->owner), &cache->node);
    lock_release(&registry.lock);
    if (cache->overlay_state) heap_overlay()->end_thread(cache->overlay_state);
    if (cache->interceptor_state) heap_interceptor()->end_thread(cache->interceptor_state);
    flush(cache);
    arenas_leave(cache->quick.seat);
    arenas_free(chunk_of(cache));
    retention_settle();
    memcheck_resume();
}

void thread_caches_start(void) {
    registry.has_exit_key = pthread_key_create(&registry.exit_key, tear_down) == 0;
}

/* A thread whose first call comes after its last destructor is never torn down. Its cache goes to the next thread
 * that has its TLS at the same address, which proves the first one dead. */
static struct thread_cache *adopt_orphan(uintptr_t owner) {
    struct thread_cache *orphan = NULL;
    const struct list *bucket = bucket_for(owner);
    lock_acquire(&registry.lock);
    for (const struct list_node *node = bucket->first; node && !orphan; node = list_next(bucket, node)) {
        if (cache_of(node)->owner == owner) orphan = cache_of(node);
    }
    lock_release(&registry.lock);
    return orphan;
}

static struct thread_cache *make_cache(uintptr_t owner) {
    struct seat seat = arenas_join();
    struct thread_cache *cache = arenas_allocate(&seat, chunk_size_for(sizeof *cache), GRANULE, NULL);
    if (!cache) {
        arenas_leave(seat);
        return NULL;
    }
    memset(cache, 0, sizeof *cache);
    small_lists_set_up(&cache->small);
    cache->quick.seat = seat;
    cache->flushes_seen = LOAD(&flushes_asked);
    cache->owner = owner;
    helgrind_ignore(cache, sizeof *cache); /* statistics read its counts from other threads */
    lock_acquire(&registry.lock);
    list_append(bucket_for(owner), &cache->node);
    lock_release(&registry.lock);
    return cache;
}

void thread_cache_create(void) {
    if (this_thread.has_exited) return;
    uintptr_t owner = (uintptr_t)&this_thread;
    struct thread_cache *cache = adopt_orphan(owner);
    this_thread.own = cache ? cache : make_cache(owner);
    /* This allocates only for a key past glibc's first 32, and by now that call would find the cache in place. */
    if (this_thread.own && registry.has_exit_key) pthread_setspecific(registry.exit_key, &registry);
}

void thread_cache_tick(struct thread_cache *cache) {
    uint32_t tick = cache->slow_calls / SLOW_CALLS_PER_TICK;
    if (cache->flushes_seen != LOAD(&flushes_asked)) flush(cache);
    small_lists_sweep(&cache->small, tick % CLASS_COUNT + 1);
    quick_lists_sweep(&cache->quick, tick % QUICK_LIST_COUNT);
    retention_tick();
}

void thread_caches_flush(void) {
    FETCH_ADD(&flushes_asked, 1);
    if (this_thread.own) flush(this_thread.own);
}

void thread_caches_forget_others(void) {
    for (struct list *bucket = registry.by_owner; bucket < registry.by_owner + COUNT_OF(registry.by_owner); bucket++)
        bucket->first = NULL;
    struct thread_cache *own = this_thread.own;
    arenas_reseat_alone(own ? &own->quick.seat : NULL);
    if (own) list_append(bucket_for(own->owner), &own->node);
}

void thread_caches_usage(struct cache_usage *usage) {
    *usage = (struct cache_usage){0};
    lock_acquire(&registry.lock);
    for (struct list *bucket = registry.by_owner; bucket < registry.by_owner + COUNT_OF(registry.by_owner); bucket++) {
        for (const struct list_node *node = bucket->first; node; node = list_next(bucket, node)) {
            struct thread_cache *cache = cache_of(node);
            usage->threads++;
            usage->own_bytes += chunk_size(chunk_of(cache));
            usage->quick_bytes += quick_lists_bytes(&cache->quick);
            for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
                usage->small_blocks[size_class] += small_lists_count(&cache->small, size_class);
        }
    }
    lock_release(&registry.lock);
}

void thread_caches_visit_lock(lock_visitor *visit, void *context) {
    visit(&registry.lock, context);
}
