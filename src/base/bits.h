/* Arithmetic on sizes, addresses and bit sets. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

static inline size_t min_size(size_t a, size_t b) {
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b) {
    return a > b ? a : b;
}

static inline size_t clamp_size(size_t value, size_t least, size_t most) {
    return min_size(max_size(value, least), most);
}

/* How far `value` is above `bound`, or zero. */
static inline size_t excess_over(size_t value, size_t bound) {
    return value > bound ? value - bound : 0;
}

static inline bool is_power_of_two(size_t value) {
    return value != 0 && (value & (value - 1)) == 0;
}

/* Every `alignment` below is a power of two. */
static inline size_t round_down(size_t value, size_t alignment) {
    return value & ~(alignment - 1);
}

static inline size_t round_up(size_t value, size_t alignment) {
    return round_down(value + alignment - 1, alignment);
}

static inline bool is_aligned(const void *address, size_t alignment) {
    return ((uintptr_t)address & (alignment - 1)) == 0;
}

static inline char *align_down(void *address, size_t alignment) {
    return (char *)round_down((uintptr_t)address, alignment);
}

static inline char *align_up(void *address, size_t alignment) {
    return (char *)round_up((uintptr_t)address, alignment);
}

static inline size_t bytes_between(const void *start, const void *end) {
    return (uintptr_t)end - (uintptr_t)start;
}

static inline uint64_t bit(unsigned index) {
    return (uint64_t)1 << index;
}

/* `count` is from 1 to 64. */
static inline uint64_t low_bits(unsigned count) {
    return ~(uint64_t)0 >> (64 - count) % 64;
}

static inline uint64_t bits_above(uint64_t bits, unsigned index) {
    return bits & (~(uint64_t)1 << index);
}

/* These two need a bit to be set. */
static inline unsigned lowest_bit(uint64_t bits) {
    return (unsigned)__builtin_ctzll(bits);
}

static inline unsigned highest_bit(uint64_t bits) {
    return 63 ^ (unsigned)__builtin_clzll(bits);
}

static inline uint64_t without_lowest_bit(uint64_t bits) {
    return bits & (bits - 1);
}

static inline uint64_t lowest_bits_of(uint64_t bits, size_t most) {
    if (most >= 64) return bits;
    uint64_t rest = bits;
    for (size_t taken = 0; taken < most && rest; taken++)
        rest = without_lowest_bit(rest);
    return bits ^ rest;
}

static inline unsigned count_bits(uint64_t bits) {
    return (unsigned)__builtin_popcountll(bits);
}

/* Sorts values into bins: one each below 2^(precision + 1), then 2^precision equal bins to every doubling. */
static inline unsigned geometric_bin(size_t value, unsigned precision) {
    unsigned shift = highest_bit(value | bit(precision)) - precision;
    return (shift << precision) + (unsigned)(value >> shift);
}

/* The least value in a bin. */
static inline size_t geometric_bin_start(unsigned bin, unsigned precision) {
    if (bin < bit(precision)) return bin;
    return (bit(precision) | (bin & low_bits(precision))) << ((bin >> precision) - 1);
}

/* 2^64 over the golden ratio: the high bits of a product with it depend on every bit of the other factor. */
#define HASH_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)

static inline uint64_t hash_to_bits(uint64_t value, unsigned bits) {
    return (value * HASH_MULTIPLIER) >> (64 - bits);
}

/* Adds a word to a running hash. Each step is one to one, so a change of any one word changes the result. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t word) {
    hash = (hash ^ word) * HASH_MULTIPLIER;
    return hash ^ hash >> 32;
}
