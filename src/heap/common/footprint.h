/* Counts the memory that the heap holds, and enforces limit=. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/compiler.h"
#include "os/atomic.h"

/* In bytes. Held memory is every unit that is in use or dirty, and every large mapping, live or cached. */
struct footprint {
    _Atomic size_t held;
    _Atomic size_t peak;
    _Atomic size_t taken; /* so far; less `held`, it is what has been given back */
    size_t limit;         /* 0 for none */

    /* Memory has been taken or has become idle since retention last looked. Read on every slow path. */
    CACHE_ALIGNED _Atomic bool changed;
};

extern HIDDEN struct footprint footprint;

/* Growing takes two steps around the call to the kernel: reserve, which fails past the limit, and then confirm, or
 * shrink if the kernel refused. */
bool footprint_reserve(size_t bytes);
void footprint_confirm(size_t bytes);
void footprint_shrink(size_t bytes);

static inline void footprint_note_change(void) {
    if (!LOAD(&footprint.changed)) STORE(&footprint.changed, true);
}
