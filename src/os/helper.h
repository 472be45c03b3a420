/* Short-lived threads and processes that libc knows nothing of.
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

/* Gives a child a process group of its own. Otherwise it could be stopped with the program, and not be continued with
 * it. helper_start does this. */
void helper_shield_from_job_control(long process);

/* For a helper that opens files while the program runs. A descriptor in the shared table would take a number that the
 * program counts on, and might be the program's own by the time that it is closed. */
void helper_leave_descriptors(void);
