/* The thread that waits for `pacmalloc report`. It holds no descriptor, and takes none of the program's signals.
 *
 * A second thread must not change what the program may do. But the kernel refuses a new user or mount namespace to a
 * process that has one, and glibc aborts if a change of identity succeeds on one thread and fails on another. So the
 * listener ends before each such call. The caller then starts a new one, which has no privilege that the caller lacks.
 * It ends for good before a seccomp filter is installed, which may forbid the calls that end and start it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* From the main thread, once in each process. Allocates. */
void os_start_listener(void (*answer)(uint64_t token));

/* Whether the process has a thread besides the caller and the listener, as far as can be told. */
bool os_has_other_threads(void);
