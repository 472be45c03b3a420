/* The per-process secret that keeps links and tags from being forged, and damage to them from going unseen. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/compiler.h"
#include "heap/common/misuse.h"

/* Set before the first block exists. It has bits set in both halves of NOT_A_LINK, so neither a zero nor a plain
 * pointer written over a link decodes to a valid one. */
extern HIDDEN uintptr_t heap_secret;

/* Bits that no block's address has. */
#define NOT_A_LINK UINT64_C(0xffff00000000000f)

void secret_choose(void);

/* Encodes the links stored in the block at `address`. */
ALWAYS_INLINE uintptr_t key_for(const void *address) {
    return heap_secret ^ (uintptr_t)address;
}

ALWAYS_INLINE uintptr_t link_encode(const void *holder, const void *target) {
    return key_for(holder) ^ (uintptr_t)target;
}

ALWAYS_INLINE bool link_is_valid(const void *holder, uintptr_t link) {
    return ((key_for(holder) ^ link) & NOT_A_LINK) == 0;
}

ALWAYS_INLINE void *link_decode_unchecked(const void *holder, uintptr_t link) {
    return (void *)(key_for(holder) ^ link);
}

ALWAYS_INLINE void *link_decode(const void *holder, uintptr_t link) {
    if (UNLIKELY(!link_is_valid(holder, link))) report_misuse(BROKEN_LINK, holder);
    return link_decode_unchecked(holder, link);
}
