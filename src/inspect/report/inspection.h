/* Starts gc=leaks, gc=dry_run and profile=1, and decides when a dump is written: when `pacmalloc report` or the program
 * asks for one, and at the end.
 *
 * A request is answered from a snapshot where there can be one, so that a service hardly pauses. The program's own
 * checks and its end have a thread waiting for them anyway, and stop the world. */
#pragma once

#include <stdbool.h>

/* From the library's constructor, with its arguments. `is_malloc_ours`: the process's malloc is bound to us. */
void inspection_on_load(int argument_count, char **arguments, char **environment, bool is_malloc_ours);

bool inspection_is_on(void);

/* Under gc=leaks, reports now, and returns whether there are leaks. A last check takes the place of the report at the
 * end, and only the first such does anything. */
bool inspection_check_leaks(bool is_last);
