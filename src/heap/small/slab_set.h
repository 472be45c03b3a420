/* All the slabs of one class. The caller holds the class's lock. */
#pragma once

#include "heap/small/slab.h"

/* - a slab with a free block is on `partial`, and one without is on no list
 * - no slab is empty: that one has gone back to the page heap */
struct slab_set {
    struct list partial; /* oldest first, so that a slab gathers free blocks before its turn comes again */
    size_t slab_count;
    size_t out_count;        /* blocks */
    uint64_t *spare_bitmaps; /* zero but for the first word, which links them */
};

/* Enough for a full batch from slabs that are a quarter free. */
#define CLAIM_MAX 32

struct claims {
    size_t block_count;
    size_t count;
    struct claim items[CLAIM_MAX];
};

/* Claims up to `wanted` blocks, making a slab only if there is no free block and `may_grow` is set. */
void slab_set_claim(struct slab_set *set, size_t size_class, size_t wanted, bool may_grow, struct claims *claims);

/* Links claimed blocks in address order. Needs no lock, which is as well, as it may fault pages in. */
struct batch claims_to_batch(const struct claims *claims, size_t size_class);

/* Puts each block back in its slab. Returns how often that meant moving to another slab. */
size_t slab_set_dissolve(struct slab_set *set, size_t size_class, struct batch batch);

/* The first is the second for nearly empty slabs alone, and for each only once half of its blocks have come back. */
void slab_set_thin(const struct slab_set *set, size_t size_class);
size_t slab_set_discard_free_pages(const struct slab_set *set, size_t size_class);

const char *slab_set_check(const struct slab_set *set, size_t size_class);
