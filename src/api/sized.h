/* The structures of pacmalloc.h grow only at the end, and a program says how long it knows each to be. */
#pragma once

#include <string.h>

#include "base/bits.h"

static inline void copy_sized(void *target, size_t target_size, const void *source, size_t source_size) {
    memset(target, 0, target_size);
    memcpy(target, source, min_size(target_size, source_size));
}

/* For a structure that the program has filled in. False if it sets a field of a later release, which cannot be
 * honoured.
 */
static inline bool read_sized(void *known, size_t known_size, const void *given, size_t given_size) {
    copy_sized(known, known_size, given, given_size);
    for (size_t index = known_size; index < given_size; index++) {
        if (((const char *)given)[index] != 0) return false;
    }
    return true;
}
