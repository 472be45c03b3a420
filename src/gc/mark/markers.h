/* Marks all that can be reached from the given roots, with helpers if the heap is large. The world is stopped. */
#pragma once

#include "base/range.h"
#include "os/scratch.h"

/* `large_blocks` is the index of them, and `holes` a range set of what cannot be read. False if memory is short. */
bool mark_begin(const struct scratch *large_blocks, const struct scratch *holes);

/* Roots. The first reads the range before it returns; the second may leave it for mark_finish. */
void mark_from_copy(struct range range);
void mark_from(struct range range);

/* A root that is one address. */
void mark_address(uintptr_t address);

/* Returns with everything reachable marked. More roots may follow. */
void mark_finish(void);

/* Drops the work that is left, after a failure. */
void mark_abandon(void);

size_t mark_live_bytes(void);
size_t mark_root_bytes(void);

/* Call before the first CUSTOM block, with collections kept out. `scan` runs on the thread that collects, as a helper
 * has no thread-local storage, and gives the block's pointers to mark_address or mark_from_copy. */
void mark_allow_custom_blocks(void (*scan)(void *block));

/* The thread that collects is one of them. */
void mark_limit_threads(size_t count);
size_t mark_thread_count(void);

/* For tests. */
void mark_set_stack_capacity(size_t entries);
