/* The structures of pacmalloc.h grow only at the end, and a program says how long it knows each to be. */
#pragma once

#include <string.h>

#include "base/bits.h"

static inline void copy_sized(void *target, size_t target_size, const void *source, size_t source_size) {
    memset(target, 0, target_size);
    memcpy(target, source, min_size(target_size, source_size));
}
