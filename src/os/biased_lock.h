/* A lock that one thread takes with no atomic instruction, until another first wants it.
 *
 * The listener makes every recorded process one with threads, so a plain lock would cost two atomic instructions in
 * each call even where the program has one thread. This is biased locking: the favoured thread only sets a flag, and
 * the first other thread ends the bias for good, by an asymmetric fence. A process has at most one that is biased. */
#pragma once

#include "os/atomic.h"
#include "os/fence.h"
#include "os/lock.h"

enum bias { UNBIASED, BIASED, BIAS_IS_ENDING };

/* A zeroed one is free, and unbiased.
 *
 * - `plain` is taken only by the favoured thread, or once the bias has ended
 * - `is_held_by_bias` is false from then on, but for a moment in which the favoured thread finds that out */
struct biased_lock {
    _Atomic uint8_t bias;         /* UNBIASED is released in biased_lock_end_bias, and acquired before `plain` */
    _Atomic bool is_held_by_bias; /* false is released by the favoured thread, and acquired in biased_lock_end_bias */
    struct lock plain;
};

extern HIDDEN THREAD_LOCAL bool is_favoured_thread;

/* Favours the calling thread. Call before any other can use the lock. */
void biased_lock_favour(struct biased_lock *lock);

void biased_lock_end_bias(struct biased_lock *lock);

/* For a thread that takes the lock in some other way. */
ALWAYS_INLINE struct lock *biased_lock_plain(struct biased_lock *lock) {
    if (UNLIKELY(LOAD_ACQUIRE(&lock->bias) != UNBIASED) && !is_favoured_thread) biased_lock_end_bias(lock);
    return &lock->plain;
}

ALWAYS_INLINE void biased_lock_leave(struct biased_lock *lock) {
    atomic_store_explicit(&lock->is_held_by_bias, false, memory_order_release);
    count_locks_held(-1);
}

/* Returns whether it is held by the bias, which is to be passed to the release. */
ALWAYS_INLINE bool biased_lock_acquire(struct biased_lock *lock) {
    if (is_favoured_thread) {
        count_locks_held(1);
        atomic_store_explicit(&lock->is_held_by_bias, true, memory_order_relaxed);
        light_fence();
        if (LIKELY(LOAD_ACQUIRE(&lock->bias) == BIASED)) return true;
        biased_lock_leave(lock);
        is_favoured_thread = false;
    }
    lock_acquire(biased_lock_plain(lock));
    return false;
}

ALWAYS_INLINE void biased_lock_release(struct biased_lock *lock, bool is_by_bias) {
    is_by_bias ? biased_lock_leave(lock) : lock_release(&lock->plain);
}
