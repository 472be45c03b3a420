/* What the kernel says of this process, read without allocating, and a way to run threads. */
#pragma once

#include <stddef.h>

#include "base/bits.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Anonymous memory only, in bytes, and exact. */
size_t resident_bytes(void);

size_t resident_shared_bytes(void);
size_t mapped_bytes(void);
size_t mapping_count(void);
size_t thread_count(void);
size_t page_fault_count(void);

/* Runs `work` on `count` threads, passing each its number, and waits for them all. */
void run_threads(size_t count, void (*work)(size_t number));

#ifdef __cplusplus
}
#endif
