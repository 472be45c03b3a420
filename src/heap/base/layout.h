/* The sizes that every part of the heap agrees on. */
#pragma once

#include "base/bits.h"

/* Bytes. Every block is aligned to a granule, as glibc's are, and holds at least the two words of a free block. */
#define GRANULE ((size_t)16)

/* The page heap deals in units. A unit is one slab, and a whole number of pages at every page size. */
#define UNIT_SHIFT 16
#define UNIT_SIZE ((size_t)1 << UNIT_SHIFT)

/* Address space is reserved and recorded in zones. A zone is one huge page. */
#define ZONE_SHIFT 21
#define ZONE_SIZE ((size_t)1 << ZONE_SHIFT)
#define UNITS_PER_ZONE (ZONE_SIZE / UNIT_SIZE)

/* Class n holds blocks of n granules, so a size finds its class by a shift and no block wastes a granule. */
#define CLASS_COUNT 64
#define SMALL_MAX (CLASS_COUNT * GRANULE)

/* Bytes. From here up, a mapping of its own costs little beside touching the block, and saves copying in realloc. */
#define LARGE_MIN (4 * MIB + 1)

/* Bytes. To a tracer, two small integers side by side look like a pointer to about a multiple of 4 GiB. The heap's
 * mappings keep this far from those where they can. */
#define INTEGER_PAIR_MARGIN (256 * MIB)

/* Bytes. No address space is larger, and sums of a size and an alignment up to this cannot overflow. */
#define ADDRESS_BITS 48
#define REQUEST_MAX ((size_t)1 << ADDRESS_BITS)

/* What a unit is used for: a slab, whose kind is its class, or one of these. The window never shows the last two: a
 * slab of the collector's, and a unit of a managed heap. */
enum { KIND_NONE = 0, KIND_CHUNKS = CLASS_COUNT + 1, KIND_COLLECTED, KIND_MANAGED };

/* Class 0 has no blocks. It is what a size of zero maps to. */
static inline size_t class_for(size_t size) {
    return (size + GRANULE - 1) / GRANULE;
}

static inline size_t class_size(size_t size_class) {
    return size_class * GRANULE;
}

static inline bool is_slab_kind(size_t kind) {
    return kind - 1 < CLASS_COUNT;
}

/* The part of a new block that is known to hold zeroes, so that calloc need not touch it. Empty if start >= end. */
struct zeroes {
    char *start;
    char *end;
};

/* Memory that is free and kept for reuse, in bytes. What stays idle from one sweep to the next is taken back. */
struct idle {
    size_t bytes;
    size_t least; /* that `bytes` has been since the last sweep */
};

static inline void idle_remove(struct idle *idle, size_t bytes) {
    idle->bytes -= bytes;
    idle->least = min_size(idle->least, idle->bytes);
}
