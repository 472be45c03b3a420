/* Which thread has which cache, and how one thread takes back what another has cached.
 *
 * A thread gets a cache once it has made some calls, so that a quiet one costs nothing. At its exit the cache is parked
 * as it is, for the next new thread.
 *
 * The owner uses its cache with no atomic read-modify-write: it sets `is_busy`, looks at a gate or at `claim`, works,
 * and clears `is_busy`. Another thread closes the gates, runs the heavy side of an asymmetric fence, and may then empty
 * the cache if it is not busy. The owner's next call misses, and opens the gates again. So a cache that is still closed
 * at the next sweep belongs to a thread that has made no call since. */
#pragma once

#include "heap/threads/thread_cache.h"
#include "os/fence.h"

/* Its gates are closed, and nothing in it but `is_busy` and `calls_in_progress` is ever written. */
extern HIDDEN struct thread_cache no_cache;

struct thread_state {
    struct thread_cache *cache;      /* its own, or no_cache */
    struct thread_cache *counted_in; /* this and the next three: see fork.h */
    uint32_t fork_given_up_on;
    uint32_t blocks_during_fork;
    uint8_t call_depth;
    uint8_t calls_without_cache;
    bool has_exited;
};

extern HIDDEN THREAD_LOCAL struct thread_state this_thread;

/* Null if the thread has none. */
ALWAYS_INLINE struct thread_cache *own_cache(void) {
    return this_thread.cache != &no_cache ? this_thread.cache : NULL;
}

/* Between these two the thread may use its cache, if it finds a gate open. */
ALWAYS_INLINE struct thread_cache *cache_begin(void) {
    struct thread_cache *cache = this_thread.cache;
    atomic_store_explicit(&cache->is_busy, true, memory_order_relaxed);
    light_fence();
    return cache;
}

/* Pairs with the acquire of a thread that has closed the gates. */
ALWAYS_INLINE void cache_end(struct thread_cache *cache) {
    atomic_store_explicit(&cache->is_busy, false, memory_order_release);
}

/* As cache_begin, for the slow path, whatever the gates say. Null, with nothing to end, if the thread has no cache or
 * another is emptying it. */
struct thread_cache *cache_enter(void);

/* Gives the thread a parked or a new cache, unless it has exited or memory is short. */
void threads_attach(void);
bool threads_have_parked_cache(void);

/* At the thread's exit. */
void threads_detach(void);

/* A set of gates. */
enum {
    MALLOC_GATE = 1,
    FREE_GATE = 2,
    OPERATOR_GATES = 4,
    MODE_GATES = 8,
    ALL_GATES = 15,
};

/* From each thread's next call on, these are the gates that are open. */
void threads_set_gates(unsigned gates);

/* One sweep runs at a time. The first gives up if another thread is sweeping, unless it `waits`. */
bool threads_begin_sweep(bool waits);
void threads_end_sweep(void);

/* Within a sweep. Empties the caches of the other threads that have made no call since the last sweep, or with
 * SWEEP_ALL, of all that are not in a call just now. The rest sweep their own at their next call. */
void threads_sweep(enum sweep sweep);

/* Walks every cache, parked ones too: start with null. Caches are never freed, and a walk needs no lock. */
struct thread_cache *next_cache(const struct thread_cache *cache);
size_t threads_with_caches(void);

/* In a forked child. The other threads' lists may be half updated, so their blocks are written off. */
void threads_forget_others(void);

void threads_visit_locks(lock_visitor *visit, void *context);
