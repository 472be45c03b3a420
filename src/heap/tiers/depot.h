/* A depot: whole batches of small blocks that wait, still linked, for the next thread that needs some. Passing a batch
 * on costs the same however long it is, as with the magazines of Bonwick's slab allocator. The caller holds the
 * shard's lock. */
#pragma once

#include "heap/base/integrity.h"
#include "heap/base/layout.h"

struct waiting_batch {
    struct waiting_batch *next;
    struct batch batch;
};

/* Each waiting batch holds valid free blocks, of its class or longer. They are out of their slabs, which may be any
 * shard's. */
struct depot {
    uint64_t classes_with_batches; /* a bit for each, from class 1 */
    struct idle idle;
    struct waiting_batch *spare_records;
    struct depot_class {
        struct waiting_batch *newest;
        size_t block_count;
        size_t given_since_take; /* bytes */
    } classes[CLASS_COUNT];
};

/* For a depot with no spare record. The first needs no lock, and may map memory. */
struct waiting_batch *depot_make_records(void);
void depot_add_records(struct depot *depot, struct waiting_batch *records);

/* The depot has a spare record. */
void depot_put(struct depot *depot, size_t size_class, struct batch batch);

/* The newest batch of the class, or an empty one. */
struct batch depot_take(struct depot *depot, size_t size_class);

/* Whether the blocks lie close together, to judge by the first few. Such a batch keeps few slabs from going back, and
 * is as quick to use as a new one. */
bool batch_is_tidy(struct batch batch, size_t size_class);

/* For these two, the caller holds every lock. */
const char *batch_check(struct batch batch, size_t size_class);
const char *depot_check(const struct depot *depot);
