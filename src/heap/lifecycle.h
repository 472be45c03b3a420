/* The heap's part in the life of the process: loading, forking and exiting. */
#pragma once

#include <stdbool.h>

/* Call once, from a constructor. `is_sole_allocator`: the process's malloc, free and C++ operators are all ours. */
void heap_on_load(bool is_sole_allocator);

void heap_on_exit(void);
