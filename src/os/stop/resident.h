/* Reads the process's RSS while the program runs.
 *
 * Only a file of /proc has it, and opening that takes the lowest free descriptor, which another thread may count on
 * getting from `open` or `dup`. So where there are other threads, a helper with a table of its own opens it. */
#pragma once

#include <stddef.h>

/* In bytes. 0 in a sandbox, without /proc, and if a helper is needed and cannot start. `stack` has HELPER_STACK_SIZE
 * bytes. The caller holds a lock that keeps stops out, as those must not meet the helper. */
size_t os_read_resident_size(char *stack);
