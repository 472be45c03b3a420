/* Starts gc=leaks, gc=dry_run and profile=1, and decides when a dump is written and where it goes: on request, to
 * whoever asked, and at the end, to the command that started the process or else to a file. */
#pragma once

#include <stdbool.h>

/* Only the first call in a process does anything. It is safe in a signal handler, but false there, with nothing done,
 * if the signal has interrupted the heap. */
bool report_ending(const char *ending, int signal);

/* From the library's constructor, with its arguments. `is_malloc_ours`: the process's malloc is bound to us. */
void inspection_on_load(int argument_count, char **arguments, char **environment, bool is_malloc_ours);

bool inspection_is_on(void);
