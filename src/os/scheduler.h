/* What a thread asks the kernel of itself: who it is, to wait, and which signals reach it. Safe in a helper. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "os/atomic.h"

/* The first is also the main thread's id. A helper process has its own. */
int os_process_id(void);
int os_thread_id(void);

/* Sleeps while the word holds `value`, for `nanoseconds` at most, and perhaps for less. */
void os_wait(_Atomic uint32_t *word, uint32_t value, uint64_t nanoseconds);
void os_wake_all(_Atomic uint32_t *word);
void os_sleep(uint64_t nanoseconds); /* or less */
void os_yield(void);

/* For a thread of this process that has been joined, which the kernel counts for a little longer. On return, a call
 * that needs one thread no longer sees it. */
void os_await_removal(int thread);

size_t os_processor_count(void);

/* Sets the calling thread's signal mask, libc's own signals included, and returns the old one. */
uint64_t os_swap_signal_mask(uint64_t mask);

/* A thread that waits for a lock has to stay open to the stop signal. */
#define ALL_BUT_LIBC_SIGNALS (~(UINT64_C(3) << 31))
