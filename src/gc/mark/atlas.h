/* A flat picture of the collected space, drawn for each collection, so that a marker gets from a word to its block's
 * state with one load. */
#pragma once

#include "base/range.h"
#include "gc/space/state.h"
#include "os/scratch.h"

/* A small block that is marked and not yet scanned: its address, with its size in the top 16 bits. */
typedef uint64_t mark_entry;

#define SIZE_SHIFT 48

static inline mark_entry entry_for(uintptr_t block, size_t size) {
    return block | size << SIZE_SHIFT;
}

static inline uintptr_t address_in(mark_entry entry) {
    return entry & low_bits(SIZE_SHIFT);
}

struct unit_view {
    mark_entry first_entry; /* that of the slab's first block */
    union {
        block_state *states;
        const struct chunk_table *chunk_table; /* if it is no slab; null unless it may hold collected chunks */
    };
    uint32_t reciprocal; /* 0 unless it is a slab */
    uint32_t block_size;
};

struct atlas {
    uintptr_t first_unit;
    size_t unit_count;
    const struct unit_view *views;
    struct range outskirts; /* covers the rest of the space: large blocks, and zones outside the window */
    struct range bounds;    /* covers both */
};

/* `large_blocks` is the index of them. */
bool atlas_draw(struct atlas *atlas, const struct scratch *large_blocks);
