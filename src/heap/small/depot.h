/* Where threads get and leave batches of small blocks: one locked depot for each class, in front of its slabs. */
#pragma once

#include "heap/common/free_block.h"
#include "os/lock.h"

/* Whether the class has been asked for too seldom to deserve a slab. Counts the request. */
bool depot_is_cold(size_t size_class);

/* About `wanted` blocks, or none if the class cannot or may not have another slab. */
struct batch depot_take(size_t size_class, size_t wanted);

/* Returns true if the class is ebbing and the batch was scattered: each block that the caller goes on caching is
 * then likely to keep a slab of its own from going back. */
bool depot_give(size_t size_class, struct batch batch);

/* For a block whose cookie cannot tell: whether its slab has it out. */
bool depot_has_block_out(size_t size_class, const void *block);

/* Puts one block straight back in its slab. */
void depot_put_back(size_t size_class, void *block);

/* Dissolves every waiting batch, so that empty slabs go back. */
void depots_flush(void);

/* Gives the system the free pages of slabs that are still in use. Returns how many bytes. */
size_t depots_discard_free_pages(void);

/* Likewise, for just the nearly empty slabs of the classes that are ebbing. */
void depots_thin(void);

struct class_usage {
    size_t blocks_out; /* of their slabs: live, waiting or on a thread's list */
    size_t blocks_waiting;
};

struct class_usage depot_usage(size_t size_class);

void depots_visit_locks(lock_visitor *visit, void *context);

/* For these two, the caller holds every lock. */
const char *depots_check(size_t *slab_count);
const char *small_batch_check(struct batch batch, size_t size_class);
