/* Short-lived threads and processes that libc knows nothing of, and the waiting that goes with them.
 *
 * A helper shares its starter's memory, descriptors, signal mask and TLS, so it may use neither libc nor the heap. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "os/atomic.h"

#define HELPER_STACK_SIZE ((size_t)64 << 10)

/* A process can trace its starter's threads. It sends no SIGCHLD, and an ordinary `wait` does not see it. */
enum helper_kind { HELPER_THREAD, HELPER_PROCESS };

struct helper {
    enum helper_kind kind;
    long id;
    _Atomic uint32_t is_running; /* the kernel clears it, and wakes whoever waits on it, as the helper ends */
};

bool helper_start(struct helper *helper, enum helper_kind kind, char *stack, void (*work)(void *), void *argument);
void helper_join(struct helper *helper);

/* Sleeps while the word holds `value`, for `nanoseconds` at most, and perhaps for less. */
void os_wait(_Atomic uint32_t *word, uint32_t value, uint64_t nanoseconds);
void os_wake_all(_Atomic uint32_t *word);
void os_sleep(uint64_t nanoseconds); /* or less */
void os_yield(void);

size_t os_processor_count(void);

/* Sets the calling thread's signal mask, libc's own signals included, and returns the old one. */
uint64_t os_swap_signal_mask(uint64_t mask);

/* A thread that waits for a lock has to stay open to the stop signal. */
#define ALL_BUT_LIBC_SIGNALS (~(UINT64_C(3) << 31))
