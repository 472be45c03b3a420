/* Atomic accesses. The plain ones pair with nothing: they are for counters and hints, where a stale value is harmless,
 * and for data that reaches its reader through a lock or through the program's own hand-over of a block. */
#pragma once

#include <stdatomic.h>

#include "os/valgrind.h"

/* helgrind takes an atomic store for a plain one, so each tells it to leave that variable alone. */
#define STORE_WITH(order, object, value) \
    (helgrind_ignore(object, sizeof *(object)), atomic_store_explicit(object, value, order))

#define LOAD(object) atomic_load_explicit(object, memory_order_relaxed)
#define STORE(object, value) STORE_WITH(memory_order_relaxed, object, value)
#define EXCHANGE(object, value) atomic_exchange_explicit(object, value, memory_order_relaxed)
#define FETCH_ADD(object, value) atomic_fetch_add_explicit(object, value, memory_order_relaxed)
#define FETCH_SUB(object, value) atomic_fetch_sub_explicit(object, value, memory_order_relaxed)
#define FETCH_OR(object, value) atomic_fetch_or_explicit(object, value, memory_order_relaxed)
#define COMPARE_EXCHANGE(object, expected, value) \
    atomic_compare_exchange_weak_explicit(object, expected, value, memory_order_relaxed, memory_order_relaxed)

#define LOAD_ACQUIRE(object) atomic_load_explicit(object, memory_order_acquire)
#define STORE_RELEASE(object, value) STORE_WITH(memory_order_release, object, value)

/* For the body of a loop that spins on an atomic. */
static inline void pause_briefly(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#else
    __asm__ volatile("isb");
#endif
}
