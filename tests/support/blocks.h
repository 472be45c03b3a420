/* Making, checking and freeing blocks by the thousand, through the process's own malloc. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "support/cases.h"
#include "support/process.h"

/* One size from each path through the heap. */
static const size_t sample_sizes[] = {1, 24, 200, 1000, 1500, 4368, 20000, 100000, MIB, 6 * MIB};
#define SAMPLE_COUNT (sizeof sample_sizes / sizeof sample_sizes[0])

static inline void *filled_block(size_t size, int byte) {
    void *block = malloc(size);
    assert_non_null(block);
    return memset(block, byte, size);
}

static inline bool is_filled_with(const void *block, size_t size, int byte) {
    const unsigned char *bytes = (const unsigned char *)block;
    return size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline void use_every_size(void) {
    for (size_t index = 0; index < SAMPLE_COUNT; index++)
        free(filled_block(min_size(sample_sizes[index], 100000), 1));
}

/* A pile is a list of blocks, linked through their first words, that needs no other memory. */
static inline void pile_push(void **pile, void *block) {
    *(void **)block = *pile;
    *pile = block;
}

/* About `total` bytes of written blocks. */
static inline void *pile_make(size_t total, size_t size) {
    void *pile = NULL;
    for (size_t bytes = 0; bytes < total; bytes += size)
        pile_push(&pile, filled_block(size, 1));
    return pile;
}

/* Allocates until that fails. Returns how many bytes it got. */
static inline size_t pile_exhaust(void **pile, size_t size) {
    size_t bytes = 0;
    for (void *block; (block = malloc(size)); bytes += size)
        pile_push(pile, block);
    return bytes;
}

static inline void pile_free(void *pile) {
    while (pile) {
        void *next = *(void **)pile;
        free(pile);
        pile = next;
    }
}

/* Frees all but one block in every `stride`. */
static inline void pile_thin(void *pile, size_t stride) {
    for (void **kept = (void **)pile; kept; kept = (void **)*kept) {
        for (size_t count = 1; count < stride && *kept; count++) {
            void *block = *kept;
            *kept = *(void **)block;
            free(block);
        }
    }
}
