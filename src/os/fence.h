/* An asymmetric fence, for a Dekker-style handshake between a side that runs all the time and one that seldom does.
 * Each side stores its own flag and then loads the other's, and at least one of them sees the other's store. The
 * frequent side pays nothing, because the rare side has the kernel interrupt every processor that runs the process. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/compiler.h"

/* Between the frequent side's store and its load. */
ALWAYS_INLINE void light_fence(void) {
    atomic_signal_fence(memory_order_seq_cst);
}

/* Between the rare side's. False if the kernel has no way, and then nothing is ordered. */
bool os_heavy_fence(void);
