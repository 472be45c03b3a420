/* The one door to the kernel. It bypasses libc, so errno stays untouched and no preloaded wrapper, which might
 * allocate, can run. Tests wrap this function to make calls fail. */
#pragma once

#include <stdbool.h>
#include <sys/syscall.h>

/* Returns the kernel's result: minus the error number on failure. */
long os_syscall(long number, long a, long b, long c, long d, long e, long f);

static inline bool syscall_failed(long result) {
    return result < 0 && result > -4096;
}
