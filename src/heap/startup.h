/* The heap's part in the life of the process and of its threads: starting, loading and exiting. */
#pragma once

#include "heap/modes/modes.h"
#include "heap/slow/settings.h"

/* Reads the options and readies the heap, at the first call or in the constructor, whichever comes first. */
void heap_start(void);

/* The calling thread's own cache, which it is given if need be. Null if it has exited, or if memory is short. */
struct thread_cache *heap_attach_thread(void);

/* For each slow call of a thread that has no cache. It is given one once it has shown that it will use it. */
void heap_count_call_without_cache(bool allocates);

/* Call once, from a constructor. `is_sole_allocator`: the process's malloc, free and C++ operators are all ours. */
void heap_on_load(bool is_sole_allocator);

void heap_on_exit(void);
