/* Guarded blocks, for checks=full and for memcheck. When either is on, every block of the process is guarded.
 * The caller has paused memcheck. */
#pragma once

#include "heap/tiers/tiers.h"

/* Call once, before the first block. Returns whether blocks are guarded. */
bool guard_start(bool full_checks);

void *guard_allocate(struct thread_cache *cache, size_t size, size_t alignment, struct zeroes *zeroes);

/* The size that was asked for. */
size_t guard_block_size(void *block, struct identity identity);

/* Changes that size, if the block has the room and need not move. */
bool guard_resize(void *block, struct identity identity, size_t size);

/* Lowers that size by any amount, for a block that should move but cannot. */
void guard_shrink(void *block, struct identity identity, size_t size);

void guard_free(struct thread_cache *cache, void *block, struct identity identity);

/* Checks every held block and lets it go. */
void guard_release_held(struct thread_cache *cache);
