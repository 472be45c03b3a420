/* The layout of a guarded block, as checks=full and memcheck use it:
 *
 *   | the bytes asked for | canary ... | trailer |
 *
 * Nothing comes before the block, so it is aligned as its tier made it. The trailer ends the tier's usable bytes. */
#pragma once

#include "heap/base/integrity.h"

/* - live: `value` is the size asked for and `state` is the complement of the key
 * - held after free: `value` links to the next held block and `state` is the key
 * Both words are encoded with the key of the trailer's own address. */
struct __attribute__((may_alias)) trailer {
    uintptr_t value;
    uintptr_t state;
};

/* Bytes that a guarded block needs beyond its size: a trailer, and the least canary. */
#define GUARD_OVERHEAD (sizeof(struct trailer) + 16)

static inline struct trailer *trailer_of(void *block, size_t usable_size) {
    return (struct trailer *)((char *)block + usable_size) - 1;
}

/* Writes the canary and the trailer of a live block. */
void trailer_seal(void *block, size_t usable_size, size_t size);

/* The size that a live block was sealed with. Ends the program if the block is freed or its guard is damaged. */
size_t trailer_open(void *block, size_t usable_size, enum misuse if_freed, bool checks_canary);

void poison_fill(void *block, size_t usable_size);
void poison_verify(void *block, size_t usable_size);
