/* Slabs: units cut into blocks of one size class, with no header on any block.
 *
 *   | margin | block | block | ... | not yet carved | margin |
 *
 * Threads take blocks in batches and link them into free lists. A block that comes back is only a bit in its slab's
 * bitmap, so the next batch is in address order again, and an empty slab is known without a search. The margins leave
 * room for the boundary tags of survivors.h. The caller holds the shard's lock. */
#pragma once

#include "heap/base/integrity.h"
#include "heap/pages/runs.h"

/* Bytes. */
#define SLAB_FRONT_MARGIN (3 * GRANULE)
#define SLAB_BACK_MARGIN GRANULE

/* A sparse slab has been mostly carved, and has at most half of its blocks out. */
enum fullness { PARTIAL, SPARSE_SLAB, EMPTY, FULL_SLAB };

/* One shard's slabs. Of each slab:
 * - the blocks from slab_first_index to `carved_count` have been out since it was last empty
 * - each of those has its bit set and still has its cookie, or else is out: live, or on some free list
 * - `out_count` counts the latter, and `words_with_bits` has a bit for each word of the bitmap that is not zero
 * - unless it is full, it is on its class's list for its `fullness` */
struct slabs {
    struct shard *owner;
    uint64_t classes_with[FULL_SLAB]; /* a bit for each list that has a slab, from class 1 */
    size_t counts[FULL_SLAB + 1];     /* of slabs */
    struct idle empty;
    struct run blank; /* units that have not been slabs yet */
    bool is_blank_untouched;
    struct class_slabs {
        struct list lists[FULL_SLAB]; /* oldest first, so that a slab gathers free blocks before its turn comes again */
        size_t out_count;             /* blocks */
    } classes[CLASS_COUNT];
};

/* 2^32 over the block size, rounded up. Multiplying an offset in a slab by it gives the block's index in the high
 * half, and a low half below the reciprocal just when the offset is a block's start (Lemire, Kaser and Kurz). */
extern HIDDEN const uint32_t class_reciprocals[CLASS_COUNT];

static inline uint32_t class_reciprocal(size_t size_class) {
    return class_reciprocals[size_class - 1];
}

ALWAYS_INLINE bool is_block_start(const void *address, uint32_t reciprocal) {
    return (uint32_t)(uint16_t)(uintptr_t)address * reciprocal < reciprocal;
}

/* For an offset of at most a unit. */
static inline size_t index_at_offset(size_t offset, uint32_t reciprocal) {
    return (offset * reciprocal) >> 32;
}

static inline size_t slab_index_of(const void *block, uint32_t reciprocal) {
    return index_at_offset((uintptr_t)block % UNIT_SIZE, reciprocal);
}

static inline size_t slab_first_index(size_t size_class) {
    return index_at_offset(SLAB_FRONT_MARGIN - 1, class_reciprocal(size_class)) + 1;
}

static inline size_t slab_end_index(size_t size_class) {
    return index_at_offset(UNIT_SIZE - SLAB_BACK_MARGIN, class_reciprocal(size_class));
}

static inline size_t slab_capacity(size_t size_class) {
    return slab_end_index(size_class) - slab_first_index(size_class);
}

static inline uint64_t class_bit(size_t size_class) {
    return bit((unsigned)size_class - 1);
}

bool slab_block_is_out(const struct unit *slab, size_t index);

/* The first index from `index` to `end` whose bit is as wanted, or `end`. */
size_t unit_find_bit(const struct unit *unit, size_t index, size_t end, bool wanted);

/* Enough for a full batch from slabs that are a quarter free. */
#define CLAIM_MAX 32

/* Blocks taken out of their slabs. In each item, bit n stands for the nth block from `base`. */
struct claims {
    size_t block_count;
    size_t count;
    struct claim {
        char *base;
        uint64_t bits;
    } items[CLAIM_MAX];
};

/* Claims up to `wanted` blocks, and none if the class has no free block and there is no empty slab or blank unit. */
void slabs_claim(struct slabs *slabs, size_t size_class, size_t wanted, struct claims *claims);

/* Links claimed blocks in address order. Needs no lock, which is as well, as it may fault pages in. */
struct batch claims_to_batch(const struct claims *claims, size_t size_class);

/* Puts back the blocks at the front of a free list that are in this slab. Returns the rest of the list. */
struct free_block *slab_put_back(struct slabs *slabs, struct unit *slab, struct free_block *first);

/* The units are of KIND_NONE. Any that were blank until now become empty slabs. */
void slabs_add_units(struct slabs *slabs, struct run run, bool is_untouched);

/* These two give up units, which are of KIND_NONE again. No run if there is none. */
struct run slabs_take_empty(struct slabs *slabs);
struct run slabs_take_blank(struct slabs *slabs);

/* Forgets a slab and the blocks that it has out. Its record and bitmap stay as they are. */
void slabs_remove(struct slabs *slabs, struct unit *slab);

/* What the slabs of one shard add up to. */
struct slab_totals {
    size_t listed;
    size_t out_bytes;
};

const char *slab_check(const struct unit *slab, struct slab_totals *totals);
const char *slabs_check(const struct slabs *slabs, struct slab_totals totals);
