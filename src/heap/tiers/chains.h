/* An arena's free chunks, on doubly linked chains by size. A two-level bitmap finds a good fit in constant time, as
 * in TLSF. The caller holds the arena's lock. */
#pragma once

#include "heap/tiers/chunk.h"

/* 32 chains to each doubling, so that a good fit is within 3% of the best, and exact up to 1 KiB. */
#define CHAIN_PRECISION 5
#define CHAIN_WORDS 12 /* of 64 chains each: enough for 4 GiB */

/* - a free chunk is on exactly one chain, the one for its size, and its links are encoded
 * - a chain's bit in `occupied` is set just when it has a chunk; `occupied_words` sums those words up likewise */
struct chains {
    size_t free_bytes;
    size_t count;
    uint64_t occupied_words;
    uint64_t occupied[CHAIN_WORDS];
    void *heads[CHAIN_WORDS * 64]; /* blocks */
};

/* Marks `size` bytes at `chunk` as a free chunk, header, footer and next header's flag included, and chains it. */
void chains_add(struct chains *chains, struct chunk *chunk, size_t size);

/* Unchains a free chunk, and leaves its tags as they are. */
void chains_remove(struct chains *chains, struct chunk *chunk);

/* A chunk that is still chained, or null. */
struct chunk *chains_good_fit(const struct chains *chains, size_t size);

/* Walks the free chunks of `least` bytes and more: start with null. The chains must not change meanwhile. */
struct chunk *chains_next(const struct chains *chains, struct chunk *chunk, size_t least);

const char *chains_check(const struct chains *chains);
