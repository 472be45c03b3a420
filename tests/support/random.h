/* Seeded random numbers (SplitMix64), for tests and benchmarks. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline uint64_t random_next(uint64_t *state) {
    uint64_t value = *state += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

/* `bound` is at most 2^32. */
static inline size_t random_below(uint64_t *state, size_t bound) {
    return ((random_next(state) >> 32) * bound) >> 32;
}

static inline size_t random_between(uint64_t *state, size_t least, size_t most) {
    return least + random_below(state, most - least + 1);
}
