#include "heap/modes/trailer.h"

#include <string.h>

#include "base/bits.h"

/* Neither is text, zero or a plausible part of a pointer. */
#define CANARY_BYTE 0xcb
#define POISON_BYTE 0xdf

/* Bytes. Rounding can leave megabytes after a block, and an overflow starts at the near end. */
#define CANARY_MAX 256

/* The offset of the first byte that is not `expected`, or `length`. */
static size_t first_change(const unsigned char *bytes, size_t length, unsigned char expected) {
    uint64_t pattern = expected * UINT64_C(0x0101010101010101);
    size_t offset = 0;
    for (uint64_t word = 0; offset + sizeof word <= length; offset += sizeof word) {
        __builtin_memcpy(&word, bytes + offset, sizeof word);
        if (word != pattern) break;
    }
    while (offset < length && bytes[offset] == expected)
        offset++;
    return offset;
}

static size_t canary_length(size_t usable_size, size_t size) {
    return min_size(usable_size - sizeof(struct trailer) - size, CANARY_MAX);
}

void trailer_seal(void *block, size_t usable_size, size_t size) {
    memset((char *)block + size, CANARY_BYTE, canary_length(usable_size, size));
    struct trailer *trailer = trailer_of(block, usable_size);
    *trailer = (struct trailer){key_for(trailer) ^ size, ~key_for(trailer)};
}

size_t trailer_open(void *block, size_t usable_size, enum misuse if_freed, bool checks_canary) {
    if (usable_size < GUARD_OVERHEAD) report_misuse(INVALID_POINTER, block);
    const struct trailer *trailer = trailer_of(block, usable_size);
    if (trailer->state == key_for(trailer)) report_misuse(if_freed, block);
    size_t size = trailer->value ^ key_for(trailer);
    if (trailer->state != ~key_for(trailer) || size > usable_size - GUARD_OVERHEAD) report_misuse(OVERFLOW, block);
    size_t length = checks_canary ? canary_length(usable_size, size) : 0;
    if (first_change((unsigned char *)block + size, length, CANARY_BYTE) < length) report_misuse(OVERFLOW, block);
    return size;
}

void poison_fill(void *block, size_t usable_size) {
    memset(block, POISON_BYTE, usable_size - sizeof(struct trailer));
}

void poison_verify(void *block, size_t usable_size) {
    size_t length = usable_size - sizeof(struct trailer);
    size_t offset = first_change(block, length, POISON_BYTE);
    if (offset < length) report_misuse(WRITE_AFTER_FREE, (char *)block + offset);
}
