/* The thread that waits for `pacmalloc report`. It holds no descriptor, and keeps none of the program's signals.
 *
 * A second thread must not change what the program may do. But the kernel refuses a new user or mount namespace to a
 * process that has one, and glibc aborts if a change of identity succeeds on one thread and fails on another. So the
 * listener ends before each such call. The caller then starts a new one, which has no privilege that the caller lacks.
 * So it is with a seccomp filter too, unless that forbids what a listener needs: then none follows. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "os/hooks.h"

/* From the main thread, once in each process. Allocates. */
void os_start_listener(void (*answer)(uint64_t token));

/* For the hook on libc's `syscall`. The other functions that need one thread are hooked by os_start_listener. */
bool os_call_needs_one_thread(long number);
long os_call_without_listener(syscall_function *function, long a, long b, long c, long d, long e, long f, long g);
void os_note_exit_of_thread(int status);

/* Whether the process has a thread besides the caller and the listener, as far as can be told. */
bool os_has_other_threads(void);
