/* Which blocks are in quarantine: a bit for each granule that one covers, beside the heap. A large block has only its
 * first. */
#pragma once

#include "base/range.h"
#include "heap/base/address_map.h"
#include "os/lock.h"

/* Bytes that one word of bits stands for. */
#define BYTES_PER_BITMAP_WORD (64 * GRANULE)
#define BITMAP_WORDS_PER_ZONE (ZONE_SIZE / BYTES_PER_BITMAP_WORD)

/* The word for an address. Null if nothing near it has ever been held. */
ALWAYS_INLINE _Atomic uint64_t *bitmap_word(uintptr_t address) {
    _Atomic uint64_t *words = shadow_at(address);
    return words ? words + address % ZONE_SIZE / BYTES_PER_BITMAP_WORD : NULL;
}

/* The bits of a range's first word. */
ALWAYS_INLINE uint64_t first_bits_of(struct range range) {
    unsigned first = range.start / GRANULE % 64;
    return low_bits((unsigned)min_size((range_size(range) + GRANULE - 1) / GRANULE, 64 - first)) << first;
}

/* The range without what its first word stands for. */
ALWAYS_INLINE struct range after_first_word(struct range range) {
    return (struct range){round_down(range.start, BYTES_PER_BITMAP_WORD) + BYTES_PER_BITMAP_WORD, range.end};
}

/* Returns whether the first was set already. */
ALWAYS_INLINE bool bitmap_set_bits(_Atomic uint64_t *word, uint64_t bits) {
    if (!PROCESS_HAS_ONE_THREAD) return atomic_fetch_or_explicit(word, bits, memory_order_relaxed) & bits;
    uint64_t old = LOAD(word);
    atomic_store_explicit(word, old | bits, memory_order_relaxed);
    return old & bits;
}

ALWAYS_INLINE void bitmap_clear_bits(_Atomic uint64_t *word, uint64_t bits) {
    if (PROCESS_HAS_ONE_THREAD) {
        atomic_store_explicit(word, LOAD(word) & ~bits, memory_order_relaxed);
    } else {
        atomic_fetch_and_explicit(word, ~bits, memory_order_relaxed);
    }
}

static inline bool is_quarantined(const void *block) {
    const _Atomic uint64_t *word = bitmap_word((uintptr_t)block);
    return word && LOAD(word) & first_bits_of(range_of(block, 1));
}

/* Sets the bits from the front, and ends the program if the block is held already. False if memory is short. */
bool bitmap_add(struct range block);

void bitmap_remove(struct range block);

/* As a mode's `check`.
 * - bits are set only in slabs and arenas, and for the first granule of a live large block
 * - they cover whole blocks, none of which has gone back to its tier
 * Other threads set and clear a block's bits a word at a time and with no lock, so the second is tested only in a
 * process that has none. */
const char *bitmap_check(size_t *unit_count);
