/* A chunk: a medium block with its boundary tags.
 *
 *   in use   | header | block ...                            |
 *   free     | header | next | previous | ...unused | footer |
 *
 * A region is a run of units that one arena has filled with chunks:
 *
 *   | prologue | chunk | chunk | ... | epilogue |
 *
 * - a header sits 8 bytes below a granule, so that the block after it is aligned
 * - a free chunk's footer repeats its size, and the next header says that it is free; a chunk in use lends the
 *   footer's bytes to its block
 * - no two free chunks touch, and no two regions of one arena do */
#pragma once

#include "heap/base/address_map.h"
#include "heap/base/integrity.h"
#include "os/racy.h"

enum preceded_by { USED_CHUNK, FREE_CHUNK, PROLOGUE };

/* The header. A block's owner may read it without the arena's lock, because the one field that a neighbour writes,
 * `preceded_by`, is outside the checksum. */
struct __attribute__((may_alias)) chunk {
    uint32_t size_and_state; /* bytes from this header to the next, or 0 in a sentinel; plus the flags below */
    uint16_t checksum;
    uint16_t preceded_by;
};

typedef uint64_t __attribute__((may_alias)) chunk_footer;

#define CHUNK_IS_FREE 1U
#define CHUNK_IS_TRACKED 2U /* in use, and a mode has to see it go */
#define CHUNK_IS_GROUP 4U   /* in use, by the small blocks of survivors.h */
#define CHUNK_TO_RENEW 8U   /* in use, and gets new pages when it is freed; see large_is_for_one_use */
#define CHUNK_FLAGS (GRANULE - 1)
#define TAG_SIZE sizeof(struct chunk)
#define CHUNK_MIN (2 * GRANULE)

/* Bytes. A chunk this long, merged with any free neighbours, still fits the header's size field. */
#define CHUNK_MAX GIB

ALWAYS_INLINE size_t chunk_size_for(size_t block_size) {
    return max_size(round_up(block_size + TAG_SIZE, GRANULE), CHUNK_MIN);
}

ALWAYS_INLINE struct chunk *chunk_at(void *address, ptrdiff_t offset) {
    return (struct chunk *)((char *)address + offset);
}

ALWAYS_INLINE struct chunk *chunk_of(void *block) {
    return (struct chunk *)block - 1;
}

ALWAYS_INLINE void *block_of(struct chunk *chunk) {
    return chunk + 1;
}

ALWAYS_INLINE size_t chunk_size(const struct chunk *chunk) {
    return chunk->size_and_state & ~CHUNK_FLAGS;
}

ALWAYS_INLINE size_t chunk_usable_size(const struct chunk *chunk) {
    return chunk_size(chunk) - TAG_SIZE;
}

ALWAYS_INLINE bool is_free(const struct chunk *chunk) {
    return chunk->size_and_state & CHUNK_IS_FREE;
}

ALWAYS_INLINE bool is_tracked(const struct chunk *chunk) {
    return chunk->size_and_state & CHUNK_IS_TRACKED;
}

static inline bool is_sentinel(const struct chunk *chunk) {
    return chunk->size_and_state == 0;
}

static inline struct chunk *next_chunk(struct chunk *chunk) {
    return chunk_at(chunk, (ptrdiff_t)chunk_size(chunk));
}

static inline chunk_footer *footer_before(struct chunk *chunk) {
    return (chunk_footer *)chunk - 1;
}

ALWAYS_INLINE uint16_t tag_checksum(const struct chunk *chunk, uint32_t size_and_state) {
    return (uint16_t)hash_to_bits(key_for(chunk) ^ size_and_state, 16);
}

ALWAYS_INLINE bool header_is_intact(const struct chunk *chunk) {
    return chunk->checksum == tag_checksum(chunk, chunk->size_and_state);
}

static inline struct chunk *verified(struct chunk *chunk) {
    if (UNLIKELY(!header_is_intact(chunk))) report_misuse(BROKEN_TAG, block_of(chunk));
    return chunk;
}

/* For a chunk in use, without the lock: the checks that arena_free would make of the next header and of this one's
 * flag. A neighbour at work can make them fail too, so false means only that the arena has to look. */
RACY_READER static inline bool neighbours_look_intact(const struct chunk *chunk) {
    const struct chunk *next = (const struct chunk *)((const char *)chunk + chunk_size(chunk));
    return RACY_READ(next->checksum) == tag_checksum(next, RACY_READ(next->size_and_state)) &&
           RACY_READ(next->preceded_by) == USED_CHUNK && RACY_READ(chunk->preceded_by) <= PROLOGUE;
}

static inline bool follows_prologue(const struct chunk *chunk) {
    return chunk->preceded_by == PROLOGUE && is_aligned(chunk - 1, UNIT_SIZE) && is_sentinel(chunk - 1) &&
           header_is_intact(chunk - 1);
}

/* Trusts the footer only as far as the header that it leads to bears it out. */
static inline struct chunk *free_chunk_before(struct chunk *chunk) {
    uint64_t size = *footer_before(chunk);
    struct chunk *before = (struct chunk *)((uintptr_t)chunk - size);
    if (UNLIKELY(size % GRANULE != 0 || kind_at(before) != KIND_CHUNKS ||
                 before->size_and_state != (size | CHUNK_IS_FREE) || !header_is_intact(before)))
        report_misuse(BROKEN_TAG, block_of(chunk));
    return before;
}

/* Leaves `preceded_by` alone. */
static inline void write_header(struct chunk *chunk, size_t size_and_state) {
    chunk->size_and_state = (uint32_t)size_and_state;
    chunk->checksum = tag_checksum(chunk, (uint32_t)size_and_state);
}

static inline void write_sentinel(struct chunk *sentinel, enum preceded_by preceded_by) {
    write_header(sentinel, 0);
    sentinel->preceded_by = (uint16_t)preceded_by;
}
