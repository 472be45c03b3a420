/* Chooses which blocks get a record, and says how much each of those stands for.
 *
 * Every byte is chosen with the same small chance, and a block is recorded if one of its bytes is. Dividing by the
 * chance of that makes each figure right on average, whatever the sizes and their order. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/protocol.h"

struct amount {
    uint64_t bytes;
    uint64_t blocks; /* in BLOCK_PARTS */
};

static inline void amount_add(struct amount *total, struct amount more) {
    total->bytes += more.bytes;
    total->blocks += more.blocks;
}

static inline void amount_subtract(struct amount *total, struct amount less) {
    total->bytes -= less.bytes;
    total->blocks -= less.blocks;
}

/* An empty block has the chance of one byte. */
static inline size_t sampled_size(size_t size) {
    return size + (size == 0);
}

/* The place of the next chosen byte, from 1, with one chosen in `period` on average. `random` is any 64 even bits. */
size_t sampling_distance(size_t period, uint64_t random);

/* Periods. A longer block is all but sure to be chosen. */
#define CERTAIN_MIN 32

struct amount sampling_scale(size_t period, size_t size);

/* What a recorded block stands for. With a `period` of 0, every block is recorded. */
static inline struct amount sampling_weight(size_t period, size_t size) {
    return size >= CERTAIN_MIN * period ? (struct amount){size, BLOCK_PARTS} : sampling_scale(period, size);
}
