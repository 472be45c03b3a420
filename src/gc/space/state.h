/* The state of a collected block: one byte, kept beside the heap. Whole bytes let allocation, free and parallel marking
 * all use plain stores, and a verdict still takes eight blocks at a time.
 *
 * A thread can be stopped anywhere, so the state is all that the collector believes. A block becomes ALLOCATED by one
 * store, made while its address is in a register, and stops being so by another. */
#pragma once

#include <stdint.h>

#include "base/bits.h"
#include "base/compiler.h"

typedef uint8_t block_state;

enum {
    UNALLOCATED = 0,
    ALLOCATED = 1,
    NO_SCAN = 2,  /* with ALLOCATED: it holds no pointers */
    TYPED = 4,    /* with ALLOCATED: it has to be taken apart before it is reclaimed */
    MARKED = 8,   /* only while marking */
    GREY = 16,    /* with MARKED: it fell off a mark stack before it was scanned */
    CUSTOM = 32,  /* with NO_SCAN: the client knows where its pointers are */
    LASTING = 64, /* with ALLOCATED: the client treats it as a root */
};

/* For markers, which race for a block. These pair with nothing, and compile to plain loads and stores. */
ALWAYS_INLINE block_state state_load(const block_state *state) {
    return __atomic_load_n(state, __ATOMIC_RELAXED);
}

ALWAYS_INLINE void state_store(block_state *state, unsigned value) { // NOLINT(readability-non-const-parameter)
    __atomic_store_n(state, (block_state)value, __ATOMIC_RELAXED);
}

struct collected_block {
    char *start;
    size_t size;
    block_state *state; /* null for no block */
};

static const struct collected_block no_block = {NULL, 0, NULL};

/* Has the compiler hold `block` itself in a register at this point, and keep stores on their own side of it. */
#define PIN(block) __asm__ volatile("" : "+r"(block) : : "memory")

/* Eight states at once. */
typedef uint64_t __attribute__((may_alias, aligned(1))) state_group;

#define EACH_STATE(bits) (UINT64_C(0x0101010101010101) * (bits))

/* 1 in each byte that has the flag. */
static inline uint64_t states_with(uint64_t group, unsigned flag) {
    return group / flag & EACH_STATE(1);
}

static inline size_t count_states_with(uint64_t group, unsigned flag) {
    return states_with(group, flag) * EACH_STATE(1) >> 56;
}

/* A bit for each of the eight that has the flag. */
static inline uint64_t pack_states_with(uint64_t group, unsigned flag) {
    return states_with(group, flag) * UINT64_C(0x0102040810204080) >> 56;
}

static inline uint64_t unmarked_states(uint64_t group) {
    return group & EACH_STATE(ALLOCATED | NO_SCAN | TYPED | CUSTOM | LASTING);
}
