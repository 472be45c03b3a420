/* Catches a program that ends by a system call instruction of its own, as every Go program does.
 *
 * No function is called, so there is nothing to hook. A seccomp filter would see the call, but takes away the right to
 * run setuid programs, and a tracer would keep debuggers out. So the executable's code is searched for the instruction
 * that loads exit_group's number just before a system call, and that one instruction becomes a call. x86-64 only. */
#pragma once

#include "os/endings.h"
#include "os/unwind/objects.h"

/* Bytes. Go's own stacks are too short to write a report on. */
#define RAW_EXIT_STACK_SIZE (128 * KIB)

/* Call once, with one thread. It reads all of the executable's code. */
void os_watch_raw_exits(const struct loaded_object *executable, ending_watcher *watcher, char *stack);
