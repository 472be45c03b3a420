/* The collected space as a whole: slabs of its own for small blocks, and for the rest, chunks and large blocks that it
 * adopts from the ordinary tiers. A block that is not adopted is an ordinary one: a root, and never reclaimed. */
#pragma once

#include "gc/space/state.h"
#include "gc/space/verdict.h"
#include "os/lock.h"

/* The block that starts here, if it is in the collected space. A small one may be UNALLOCATED. */
struct collected_block space_block_at(const void *block);

/* For an ordinary block of more than SMALL_MAX bytes. If there is no memory for its state, it stays ordinary. */
void space_adopt(void *block, block_state state);
void space_disown(struct collected_block block);

/* Sweeps one slab or one adopted block. False once there is none. */
bool space_sweep_some(void);
void space_sweep_all(void);

/* Visits each block of a set that has not been swept. */
void space_visit_set(const struct block_set *set, void (*visit)(void *block, void *context), void *context);

void space_visit_locks(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. The first two need the index of large blocks to be built. */
struct collected_block space_block_around(const void *address);

/* Lists the unmarked blocks whose states have the flag. */
void space_list(struct verdict *verdict, struct block_set *set, unsigned flag);

void space_visit_custom(void (*visit)(void *block));

/* The last sweep is over. The verdict's words have to stay until this one is. */
void space_start_sweep(const struct block_set *garbage);
void space_unmark(void);
const char *space_check(size_t *unit_count);
