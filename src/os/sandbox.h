/* Notices when the program confines itself with seccomp. From then on, any system call that the program would not have
 * made may kill it, so the recorder makes none that it can do without. For those that deliver a dump, it works out what
 * each filter would answer. A filter from before `exec` cannot be read, and is not known. */
#pragma once

#include <stdbool.h>

/* Call once, with one thread. */
void os_watch_for_sandbox(void);

bool os_is_sandboxed(void);

/* Whether this system call, given by its number and first arguments, asks for a sandbox. */
bool os_call_confines(long number, long first, long second, long third);

enum sandbox_use { USE_OF_SOCKETS, USE_OF_FILES, USE_COUNT };

/* Whether a filter answers one of the channel's calls for that use with anything worse than an error. */
bool os_sandbox_punishes(enum sandbox_use use);
