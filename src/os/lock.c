#include "os/lock.h"

#include <linux/futex.h>

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/syscall.h"
#include "os/valgrind.h"

enum { FREE, HELD, HELD_WITH_SLEEPERS };

/* Pauses, some microseconds in all: longer than the heap holds a lock, and shorter than a sleep and a wake. */
#define SPINS_BEFORE_SLEEP 256

THREAD_LOCAL uint8_t locks_held;
static THREAD_LOCAL bool holding_all;

bool may_have_unseen_threads;

/* It is read only while libc knows of one thread, so the one write that counts races with nothing. */
void lock_expect_unseen_threads(void) {
    if (PROCESS_HAS_ONE_THREAD) may_have_unseen_threads = true;
}

static bool try_acquire(struct lock *lock) {
    uint32_t expected = FREE;
    return atomic_compare_exchange_strong_explicit(&lock->state, &expected, HELD, memory_order_acquire,
                                                   memory_order_relaxed);
}

static NOINLINE void wait_for(struct lock *lock) {
    helgrind_ignore(&lock->state, sizeof lock->state);
    for (unsigned spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
        pause_briefly();
        if (LOAD(&lock->state) == FREE && try_acquire(lock)) return;
    }
    while (atomic_exchange_explicit(&lock->state, HELD_WITH_SLEEPERS, memory_order_acquire) != FREE)
        os_syscall(SYS_futex, (long)&lock->state, FUTEX_WAIT_PRIVATE, HELD_WITH_SLEEPERS, 0, 0, 0);
}

bool lock_acquire_atomically(struct lock *lock) {
    if (UNLIKELY(holding_all)) return false;
    bool contended = !try_acquire(lock);
    if (contended) wait_for(lock);
    if (UNLIKELY(valgrind_tool)) helgrind_lock_acquired(lock);
    return contended;
}

bool lock_try_atomically(struct lock *lock) {
    if (UNLIKELY(holding_all) || !try_acquire(lock)) return false;
    if (UNLIKELY(valgrind_tool)) helgrind_lock_acquired(lock);
    return true;
}

void lock_release_atomically(struct lock *lock) {
    if (UNLIKELY(holding_all)) return;
    if (UNLIKELY(valgrind_tool)) helgrind_lock_releasing(lock);
    if (atomic_exchange_explicit(&lock->state, FREE, memory_order_release) == HELD_WITH_SLEEPERS)
        os_syscall(SYS_futex, (long)&lock->state, FUTEX_WAKE_PRIVATE, 1, 0, 0, 0);
}

void lock_set_holding_all(bool holding) {
    holding_all = holding;
}
