/* Each thread's free lists, from its first call to its exit. */
#pragma once

#include "heap/medium/quick_lists.h"
#include "heap/small/small_lists.h"

/* Lives in an arena, not in TLS, so that nothing ever points into a dead thread's memory. */
struct thread_cache {
    struct small_lists small;
    struct quick_lists quick;
    size_t allowance; /* bytes that the thread may allocate unseen by the interceptor */
    uint32_t slow_calls;
    uint32_t flushes_seen;
    void *overlay_state;
    void *interceptor_state;
    struct list_node node; /* in the registry */
    uintptr_t owner;       /* the address of the thread's `this_thread`: compared, never followed */
};

/* Always empty and always full, and never written. Pointing a thread at it sends every call down the slow path, with
 * no test on the fast one. */
extern HIDDEN struct thread_cache no_cache;

struct thread_state {
    struct thread_cache *fast;      /* for malloc: `own` or no_cache */
    struct thread_cache *freeing;   /* likewise for free */
    struct thread_cache *operators; /* for C++'s new and delete: `own` only if both of those are */
    struct thread_cache *own;       /* null before the first call and after teardown */
    bool has_exited;
};

extern HIDDEN THREAD_LOCAL struct thread_state this_thread;

/* Call once, before any other function here. */
void thread_caches_start(void);

/* Gives the thread its `own` cache, unless it has exited or memory is short. */
void thread_cache_create(void);

/* Housekeeping, once every so many slow calls. */
void thread_cache_tick(struct thread_cache *cache);

#define SLOW_CALLS_PER_TICK 64

static inline void thread_cache_count_slow_call(struct thread_cache *cache) {
    if (UNLIKELY(++cache->slow_calls % SLOW_CALLS_PER_TICK == 0)) thread_cache_tick(cache);
}

/* Empties this thread's lists now, and every other thread's at its next tick. */
void thread_caches_flush(void);

/* In a forked child. The other threads' lists may be half updated, so their blocks are written off. */
void thread_caches_forget_others(void);

struct cache_usage {
    size_t threads;
    size_t own_bytes; /* of the caches themselves */
    size_t quick_bytes;
    size_t small_blocks[CLASS_COUNT + 1];
};

void thread_caches_usage(struct cache_usage *usage);

void thread_caches_visit_lock(lock_visitor *visit, void *context);
