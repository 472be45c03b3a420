/* Makes fork safe for the heap, and the heap safe for fork.
 *
 * The forking thread holds every lock of the heap across the fork, so that the child's copy is whole. But libc takes
 * locks of its own after the fork handlers have run, and another thread may be in malloc with one of those held.
 * glibc's own malloc is locked last, which no other can be. So here no call waits for a fork for long: the forking
 * thread first lets the slow calls in progress finish and holds off new ones, and a call that has waited in vain is
 * served without any lock. */
#pragma once

#include "heap/threads/threads.h"

/* Counts forks, twice each: it is odd during one. */
extern HIDDEN _Atomic uint32_t fork_phase;

bool fork_wait(void);

ALWAYS_INLINE void count_call_in(struct thread_cache *cache) {
    this_thread.counted_in = cache;
    if (LIKELY(cache != &no_cache)) {
        atomic_store_explicit(&cache->calls_in_progress, 1, memory_order_relaxed);
        light_fence();
    } else {
        atomic_fetch_add(&cache->calls_in_progress, 1);
    }
}

ALWAYS_INLINE void uncount_call(void) {
    struct thread_cache *cache = this_thread.counted_in;
    this_thread.counted_in = NULL;
    if (LIKELY(cache != &no_cache)) {
        atomic_store_explicit(&cache->calls_in_progress, 0, memory_order_relaxed);
    } else {
        FETCH_SUB(&cache->calls_in_progress, 1);
    }
}

/* These bracket each slow call from the program, and may nest. If the first returns false there is nothing to end, and
 * the call must take no lock. */
ALWAYS_INLINE bool slow_call_begin(void) {
    if (this_thread.call_depth++ > 0 || PROCESS_HAS_ONE_THREAD) return true;
    count_call_in(this_thread.cache);
    return LIKELY(LOAD(&fork_phase) % 2 == 0) || fork_wait();
}

ALWAYS_INLINE void slow_call_end(void) {
    if (--this_thread.call_depth == 0 && this_thread.counted_in) uncount_call();
}

/* Within a slow call, before the thread's cache passes to another. */
void slow_call_give_up_cache(void);

/* For a call that could not be served without a lock after all: as slow_call_begin, with a far longer wait. */
bool slow_call_begin_patiently(void);

/* For a call that must take no lock. The first gives a zeroed block with a mapping of its own, and the second puts the
 * free off until the fork is over. */
void *allocate_during_fork(size_t size, size_t alignment);
void free_during_fork(void *block);

/* Call once. */
void fork_start(void);
