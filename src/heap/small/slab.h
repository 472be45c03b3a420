/* A slab: one unit cut into blocks of one class, with no header on any. The caller holds the class's lock.
 *
 *   | block | block | ... | not yet carved | tail too short for a block |
 *
 * - the first `carved_count` blocks have been out at some time; the rest have never been touched
 * - a carved block has its bit set in `free_bits`, or else is out: live, or on some free list
 * - `out_count` counts those, and `words_with_bits` has a bit for each word of `free_bits` that is not zero
 * - a block whose bit is set still has its cookie, unless the slab `is_thinned`: some of its pages have gone back to
 *   the system. Such a slab is hidden from the window, so that free looks at the bit instead */
#pragma once

#include "heap/common/address_map.h"
#include "heap/common/free_block.h"

/* 2^32 over the block size, rounded up. Multiplying an offset in a slab by it gives the block's index in the high
 * half, and a low half below the reciprocal just when the offset is a block's start (Lemire, Kaser and Kurz). */
extern HIDDEN const uint32_t class_reciprocals[CLASS_COUNT];

static inline uint32_t class_reciprocal(size_t size_class) {
    return class_reciprocals[size_class - 1];
}

ALWAYS_INLINE bool is_block_start(const void *address, uint32_t reciprocal) {
    return (uint32_t)(uint16_t)(uintptr_t)address * reciprocal < reciprocal;
}

static inline size_t slab_index_of(const void *block, uint32_t reciprocal) {
    return ((uintptr_t)block % UNIT_SIZE * reciprocal) >> 32;
}

static inline size_t slab_capacity(size_t size_class) {
    return (UNIT_SIZE * class_reciprocal(size_class)) >> 32;
}

static inline size_t slab_bitmap_bytes(size_t size_class) {
    return round_up(slab_capacity(size_class), 64) / 8;
}

/* Up to 64 neighbouring blocks taken out of a slab: bit n stands for the nth block from `base`. */
struct claim {
    char *base;
    uint64_t bits;
};

/* `free_bits` is zeroed. */
void slab_format(struct unit *slab, size_t size_class, uint64_t *free_bits);

/* Returns its bitmap, zeroed again. The slab has no block out. */
uint64_t *slab_take_down(struct unit *slab);

/* Claims from 1 to `most` of the lowest free blocks. The slab must have one. */
struct claim slab_claim(struct unit *slab, size_t size_class, size_t most);

static inline void slab_put_back(struct unit *slab, void *block, uint32_t reciprocal) {
    size_t index = slab_index_of(block, reciprocal);
    if (UNLIKELY(index >= slab->carved_count)) report_misuse(INVALID_POINTER, block);
    uint64_t *word = &slab->free_bits[index / 64];
    if (UNLIKELY(*word & bit(index % 64))) report_misuse(DOUBLE_FREE, block);
    *word |= bit(index % 64);
    slab->words_with_bits |= bit((unsigned)(index / 64));
    slab->out_count--;
}

bool slab_block_is_out(const struct unit *slab, size_t index);

/* Gives the system each page that no block out touches. Returns how many bytes. */
size_t slab_discard_free_pages(struct unit *slab, size_t size_class);

const char *slab_check(const struct unit *slab, size_t size_class);
