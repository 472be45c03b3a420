/* Starts gc=leaks, gc=dry_run and profile=1. */
#pragma once

#include <stdbool.h>

/* From the library's constructor, with its arguments. `is_malloc_ours`: the process's malloc is bound to us. */
void inspection_on_load(int argument_count, char **arguments, char **environment, bool is_malloc_ours);

bool inspection_is_on(void);
