/* One collection, from stopping the world to starting the sweep; and the record of them all. */
#pragma once

#include <stdbool.h>

#include "pacmalloc.h"

enum collect_reason {
    BECAUSE_DUE,  /* it is skipped if another thread has collected meanwhile */
    BECAUSE_ASKED /* by the program, or by a failed allocation; the sweep is finished too */
};

/* Returns whether it collected. The caller holds no lock. */
bool collect(enum collect_reason reason);

/* These nest. */
void collect_disable(void);
void collect_enable(void);
bool collect_is_enabled(void);

struct pac_gc_stats collect_stats(void);
