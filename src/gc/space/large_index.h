/* The collected large blocks. Each keeps its state in its entry of the address map. */
#pragma once

#include "gc/space/state.h"
#include "gc/space/verdict.h"
#include "os/lock.h"
#include "os/scratch.h"

/* Any live large block that starts here, collected or not. */
struct collected_block large_index_block_at(const void *block);

/* The caller holds every lock. */
void large_index_visit_custom(void (*visit)(void *block));

/* The rest are for one collection, in this order. The first lists the blocks by address, or gives null. */
const struct scratch *large_index_build(void);
struct collected_block large_index_block_around(const void *address);
void large_index_list(struct verdict *verdict, unsigned flag);
void large_index_unmark(void);
