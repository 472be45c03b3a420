/* How the heap has grown: moments at which the live bytes, the RSS and the largest stacks were noted.
 *
 * The table has a fixed size. When it is full, each two neighbours become one and moments come less often, as in
 * massif. No thread keeps time: the program's own calls look at the clock now and then. The lock of stack_totals guards
 * it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "inspect/record/stack_totals.h"

/* Stacks in each moment. */
#define SHARE_COUNT 12

struct moment {
    uint64_t milliseconds; /* since the process began */
    uint64_t live_bytes;
    uint64_t peak_bytes;     /* since the moment before */
    uint64_t resident_bytes; /* 0 if unknown */
    struct share largest[SHARE_COUNT];
};

/* False if memory is short. */
bool timeline_start(void);
void timeline_restart(void);

/* Bytes. The clock is looked at before each change of this size, as before every sampled one. */
#define NOTABLE_CHANGE (32 * KIB)

extern HIDDEN unsigned timeline_calls_to_skip;
bool timeline_look_at_clock(void);

/* Before each change to the live bytes. */
ALWAYS_INLINE bool timeline_wants_moment(uint64_t change) {
    return UNLIKELY(timeline_calls_to_skip-- == 0 || change >= NOTABLE_CHANGE) && timeline_look_at_clock();
}

void timeline_add(uint64_t live_bytes, uint64_t peak_bytes);

size_t timeline_length(void);
const struct moment *timeline_moment(size_t index);
