/* Chooses which blocks get a record, and says how much each of those stands for.
 *
 * Every byte is chosen with the same small chance, and a block is recorded if one of its bytes is. Dividing by the
 * chance of that makes each figure right on average, whatever the sizes and their order. */
#pragma once

#include <stddef.h>
#include <stdint.h>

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

/* The place of the next chosen byte, from 1, with one chosen in `period` on average. `random` is any 64 even bits. */
size_t sampling_distance(size_t period, uint64_t random);

/* With a `period` of 0, every block is recorded. */
struct amount sampling_weight(size_t period, size_t size);
