/* Catches the end of a Go program, which leaves by a system call instruction of its own.
 *
 * No function of libc is called, so there is nothing to hook. A seccomp filter would see the call, but takes away the
 * right to run setuid programs, and a tracer would keep debuggers out. So the executable's code is searched for the
 * whole of Go's exit function, and one instruction of that becomes a call. No other program is touched: in unknown
 * code, bytes that look like an instruction may be the middle of another. x86-64 only. */
#pragma once

#include "os/endings.h"
#include "os/unwind/objects.h"

/* Bytes. Go's own stacks are too short to write a report on. */
#define RAW_EXIT_STACK_SIZE (128 * KIB)

/* Call once, with one thread, for a Go executable. It reads all of its code. */
void os_watch_raw_exits(const struct loaded_object *executable, ending_watcher *watcher, char *stack);
