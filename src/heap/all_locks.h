/* Every lock of the heap, in the one order in which they may be taken. */
#pragma once

#include <stdint.h>

#include "heap/common/interceptor.h"
#include "heap/common/overlay.h"

/* In between, the calling thread may still use the heap, and no other thread gets past a slow path. */
void all_locks_acquire(void);
void all_locks_release(void);

uint64_t all_locks_times_taken(void);

/* By the calling thread. */
bool all_locks_are_held(void);

/* Unless there is an overlay already, calls `prepare` and installs this one. */
void all_locks_add_overlay(const struct overlay *overlay, void (*prepare)(void));

/* There is none yet. */
void all_locks_add_interceptor(const struct interceptor *interceptor);
