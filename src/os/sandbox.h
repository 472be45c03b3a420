/* Notices when the program confines itself with seccomp. From then on, any system call that the program would not have
 * made may kill it, so the recorder makes none that it can do without. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Call once, with one thread. */
void os_watch_for_sandbox(void);

bool os_is_sandboxed(void);

/* The process's RSS in bytes. 0 in a sandbox, and without /proc. */
size_t os_resident_size(void);
