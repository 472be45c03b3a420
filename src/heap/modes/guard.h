/* The guard, the mode for checks=full and for memcheck. When either is on, every block of the process has a canary and
 * a trailer, and is held back for a while after it is freed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Call once, before the first block. Does nothing unless one of the two is on. */
void guard_start(void);

/* Guards a new block from the slow path, which has GUARD_OVERHEAD bytes beyond `size`. */
void guard_block(void *block, size_t size, bool is_zeroed);

/* Shrinking never fails: an ordinary block with nowhere to move keeps its memory, and only its guard, if it has one,
 * moves. Returns the block. */
void *guard_shrink_in_place(void *block, size_t size);

/* Checks every held block and lets it go. */
void guard_release_held(void);
