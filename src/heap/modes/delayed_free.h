/* Delayed free: holds freed guarded blocks back from their tiers, oldest first by size, so that a write to one can be
 * noticed. */
#pragma once

#include <stddef.h>

#include "os/lock.h"

/* Rounds a usable size up so that any block held for it is large enough. */
size_t delayed_free_round_up(size_t size);

void delayed_free_add(void *block, size_t usable_size);

/* The oldest block held for a size from delayed_free_round_up, or null. */
void *delayed_free_take(size_t size);

/* Some block, if more than `bytes` are held; or else null. */
void *delayed_free_take_beyond(size_t bytes);

size_t delayed_free_bytes(void);

void delayed_free_visit_lock(lock_visitor *visit, void *context);
