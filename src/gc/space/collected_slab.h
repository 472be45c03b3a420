/* A slab of collected blocks. It has no free list: a free block is one whose state says so.
 *
 * Its blocks fall into at most 64 parts of 1 to 2 KiB. A thread leases parts, and only it allocates from them. */
#pragma once

#include "gc/space/state.h"
#include "heap/tiers/slab.h"

enum slab_standing { FULL, OFFERING, SPARE, STANDING_COUNT };

/* Its class's lock guards all but the states.
 * - it is on its class's list for its standing; unless it is a SPARE record, it is OFFERING just when a part is
 *   offered and not leased
 * - a part with a free block is offered or leased, or else a race hid the block, and the next sweep finds it
 * - if it has a CUSTOM block it expects them, and just then it is on its class's chain of such slabs
 * - the states past its last block are UNALLOCATED, and so is the first: its round address, the end of whatever comes
 *   before, is too common a word, and would keep that block alive */
struct collected_slab {
    struct list_node node;
    char *start;
    _Atomic uint64_t offered; /* a bit for each part; also read without the lock */
    uint64_t leased;
    struct collected_slab *next_grey; /* the markers' */
    struct collected_slab *next_custom;
    uint32_t reciprocal;
    uint16_t block_size;
    uint16_t capacity;
    uint8_t part_shift; /* a part has 2 to the power of this many blocks */
    uint8_t standing;
    bool is_grey;
    _Atomic bool expects_custom; /* also read by a thread that has a lease, which keeps it from being cleared */
    CACHE_ALIGNED block_state states[];
};

static inline struct collected_slab *collected_slab_in(const struct unit *unit) {
    return unit && LOAD(&unit->kind) == KIND_COLLECTED ? unit->collected_slab : NULL;
}

static inline struct collected_block slab_block_around(struct collected_slab *slab, const void *address) {
    size_t index = slab_index_of(address, slab->reciprocal);
    return (struct collected_block){slab->start + index * slab->block_size, slab->block_size, &slab->states[index]};
}

static inline size_t slab_group_count(const struct collected_slab *slab) {
    return (slab->capacity + 7U) / 8;
}

static inline state_group *slab_groups(struct collected_slab *slab) {
    return (state_group *)slab->states;
}

/* With checks=full every free block is poisoned. Call before the first slab. */
void collected_slab_poison_free_blocks(void);

size_t collected_slab_record_size(size_t size_class);

/* The record's states are all UNALLOCATED. */
void collected_slab_format(struct collected_slab *slab, char *start, size_t size_class);

uint64_t collected_slab_all_parts(const struct collected_slab *slab);

/* Zeroes those that are free, of at most 64 blocks from `index` on. Returns a bit for each. */
uint64_t collected_slab_prepare(struct collected_slab *slab, size_t index, size_t count);

/* For prepared blocks that were not allocated after all. */
void collected_slab_abandon(struct collected_slab *slab, size_t index, uint64_t free_blocks);

/* Words in a bitmap of its blocks. */
static inline size_t slab_bitmap_words(const struct collected_slab *slab) {
    return (slab->capacity + 63U) / 64;
}

/* Sets a bit for each unmarked block whose state has the flag. Returns how many blocks are marked. */
size_t collected_slab_list_unmarked(struct collected_slab *slab, unsigned flag, uint64_t *bitmap);

/* Frees the blocks in the bitmap, and offers each part that has room. */
void collected_slab_sweep(struct collected_slab *slab, const uint64_t *bitmap);

size_t collected_slab_count_allocated(struct collected_slab *slab);

const char *collected_slab_check(struct collected_slab *slab);
