/* The thread that waits for `pacmalloc report`. It holds no descriptor, and takes none of the program's signals.
 *
 * It is one of libc's threads, so that it loses its privileges when the program drops its own. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* From the main thread, once in each process. Allocates. False if there can be no thread. */
bool os_start_listener(void (*answer)(uint64_t token));
