/* The one door to the kernel. It bypasses libc, so errno stays untouched and no preloaded wrapper, which might
 * allocate, can run. Tests wrap this function to make calls fail. */
#pragma once

#include <stdbool.h>
#include <sys/syscall.h>

/* Returns the kernel's result: minus the error number on failure. */
long os_syscall(long number, long a, long b, long c, long d, long e, long f);

struct filtered_call {
    int number;
    long arguments[6];
};

/* From now on, a call for which this is true is not made, and fails with EPERM. */
typedef bool syscall_screen(const struct filtered_call *call);
void os_screen_syscalls(syscall_screen *holds_back);

static inline bool syscall_failed(long result) {
    return result < 0 && result > -4096;
}
