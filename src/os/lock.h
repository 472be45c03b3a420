/* A futex lock that owes nothing to libc. A zeroed lock is free. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/compiler.h"

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define PROCESS_HAS_ONE_THREAD (__libc_single_threaded && !may_have_unseen_threads)
#else
#define PROCESS_HAS_ONE_THREAD false
#endif

/* The libc of a dlmopen namespace starts threads without telling the first one. Clearing libc's own flag will not do:
 * its pthread_create would then skip what it sets up for the first thread. */
extern HIDDEN bool may_have_unseen_threads;

/* With no lock held, and before any such thread can exist. */
void lock_expect_unseen_threads(void);

struct lock {
    _Atomic uint32_t state; /* acquired in lock_acquire_atomically, released in lock_release_atomically */
    uint64_t times_taken;
};

/* By this thread, counting any that it is about to take. A signal handler can tell by it that it may take them. */
extern HIDDEN THREAD_LOCAL uint8_t locks_held;

static inline void count_locks_held(int change) {
    atomic_signal_fence(memory_order_seq_cst);
    locks_held = (uint8_t)(locks_held + change);
    atomic_signal_fence(memory_order_seq_cst);
}

/* Returns whether it had to wait. */
bool lock_acquire_atomically(struct lock *lock);
void lock_release_atomically(struct lock *lock);

/* False if the lock is held, and for a thread that holds every lock. */
bool lock_try_atomically(struct lock *lock);

/* These skip the atomic instructions until the process starts a second thread, which must not happen in between. */
static inline bool lock_acquire(struct lock *lock) {
    count_locks_held(1);
    bool waited = !PROCESS_HAS_ONE_THREAD && lock_acquire_atomically(lock);
    lock->times_taken++;
    return waited;
}

static inline bool lock_try(struct lock *lock) {
    count_locks_held(1);
    if (PROCESS_HAS_ONE_THREAD || lock_try_atomically(lock)) return true;
    count_locks_held(-1);
    return false;
}

static inline void lock_release(struct lock *lock) {
    if (!PROCESS_HAS_ONE_THREAD) lock_release_atomically(lock);
    count_locks_held(-1);
}

/* While a thread holds every lock of the heap, as it does across fork, it may still use the heap. */
void lock_set_holding_all(bool holding);

typedef void lock_visitor(struct lock *lock, void *context);
