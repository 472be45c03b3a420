/* Diverts calls to functions of libc, in a process that is already running.
 *
 * The recorder has to know of a few calls, such as _exit and setuid. Exporting those names would wrap them in every
 * process that uses the heap. So they are bound anew only when recording starts: in libc's symbol table for lookups to
 * come, and in each object's global offset table for those already made. It is as if libc's function itself had
 * changed, so other preloads keep their place, and hooks of one function stack. libc's calls to itself are not
 * diverted. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct hook {
    const char *name;
    uintptr_t replacement;
    void *original; /* a function pointer, which is set before the replacement can be called */
};

#define HOOK(name, replacement, original) \
    { name, (uintptr_t)(replacement), (void *)&(original) }

/* libc's `syscall`, with its arguments spelt out. */
typedef long syscall_function(long number, long a, long b, long c, long d, long e, long f);

/* Call with one thread. False in a static program, on a libc other than glibc, and if the kernel refuses mprotect. */
bool os_hook_libc(const struct hook *hooks, size_t count);
