/* One collection, in a full stop or as a concurrent cycle, up to the start of its sweep; and the record of them all. */
#pragma once

#include <stdbool.h>

#include "pacmalloc.h"

enum collect_reason {
    BECAUSE_DUE,  /* it is skipped if another has begun meanwhile, and a cycle is left running */
    BECAUSE_ASKED /* by the program, or by a failed allocation; the sweep is finished too */
};

/* Returns whether it collected. For these three, the caller holds no lock. */
bool collect(enum collect_reason reason);

/* While a cycle runs: ends it if its marker is done, and holds the caller back before the heap grows by `bytes`.
 * Returns whether the cycle has ended. */
bool collect_keep_pace(size_t bytes);

/* Returns once the cycle that is running, if any, has ended. */
void collect_await_cycle(void);

/* Call once, as the collector starts. */
void collect_reserve_addresses(void);

/* These nest. */
void collect_disable(void);
void collect_enable(void);
bool collect_is_enabled(void);

struct pac_gc_stats collect_stats(void);
