/* Works out what a pointer from the program is, and ends the program if it cannot be a live block. */
#pragma once

#include "heap/common/free_block.h"
#include "heap/large/large.h"
#include "heap/medium/chunk.h"
#include "heap/small/slab.h"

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
    struct chunk *chunk = verified(chunk_of(block));
    if (UNLIKELY(is_sentinel(chunk))) report_misuse(INVALID_POINTER, block);
    if (UNLIKELY(is_free(chunk) || has_cookie(block))) report_misuse(if_freed, block);
    return chunk;
}

/* NOT_OURS is for an address outside the heap, which may yet be another allocator's. */
ALWAYS_INLINE struct identity identify(void *block, enum misuse if_freed) {
    size_t kind = kind_at(block);
    if (LIKELY(is_slab_kind(kind))) {
        if (UNLIKELY(!is_block_start(block, class_reciprocal(kind)))) report_misuse(INTERIOR_POINTER, block);
        if (UNLIKELY(has_cookie(block))) report_misuse(if_freed, block);
        return (struct identity){SMALL, class_size(kind)};
    }
    if (kind == KIND_CHUNKS) return (struct identity){MEDIUM, chunk_usable_size(identify_chunk(block, if_freed))};
    size_t size = large_usable_size(block);
    if (size != 0) return (struct identity){LARGE, size};
    if (zone_at(block)) report_misuse(INVALID_POINTER, block);
    return (struct identity){NOT_OURS, 0};
}
