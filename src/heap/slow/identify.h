/* Works out what a pointer from the program is, and ends the program if it cannot be a live block. */
#pragma once

#include "heap/tiers/chunk.h"
#include "heap/tiers/slab.h"

enum tier { SMALL, MEDIUM, LARGE, NOT_OURS };

struct identity {
    enum tier tier;
    size_t usable_size;
};

/* For a pointer into a unit of KIND_CHUNKS. `if_freed` is the fault to report for a block that is already free. */
ALWAYS_INLINE struct chunk *identify_chunk(void *block, enum misuse if_freed) {
    if (UNLIKELY(!is_aligned(block, GRANULE))) report_misuse(INTERIOR_POINTER, block);
    if (UNLIKELY(is_aligned(block, UNIT_SIZE)) && kind_at(chunk_of(block)) != KIND_CHUNKS)
        report_misuse(INVALID_POINTER, block);
    struct chunk *chunk = chunk_of(block);
    /* A header of zeroes is a sentinel, or was a freed block's until its page went back. */
    if (UNLIKELY(is_sentinel(chunk))) report_misuse(INVALID_POINTER, block);
    verified(chunk);
    if (UNLIKELY(chunk->size_and_state & (CHUNK_IS_FREE | CHUNK_IS_GROUP))) report_misuse(if_freed, block);
    /* A chunk that is to be renewed is never on a list, and the program may have protected its first page. */
    if (!(chunk->size_and_state & CHUNK_TO_RENEW) && UNLIKELY(has_cookie(block))) report_misuse(if_freed, block);
    return chunk;
}

ALWAYS_INLINE struct identity identify_in_unit(void *block, size_t kind, enum misuse if_freed) {
    if (kind == KIND_CHUNKS) return (struct identity){MEDIUM, chunk_usable_size(identify_chunk(block, if_freed))};
    if (UNLIKELY(!is_block_start(block, class_reciprocal(kind)))) report_misuse(INTERIOR_POINTER, block);
    if (UNLIKELY(has_cookie(block))) report_misuse(if_freed, block);
    return (struct identity){SMALL, class_size(kind)};
}

struct identity identify_outside_window(void *block, enum misuse if_freed);

/* NOT_OURS is for an address outside the heap, which may yet be another allocator's. */
ALWAYS_INLINE struct identity identify(void *block, enum misuse if_freed) {
    size_t kind = kind_in_window(block);
    if (UNLIKELY(kind == KIND_NONE)) return identify_outside_window(block, if_freed);
    return identify_in_unit(block, kind, if_freed);
}
