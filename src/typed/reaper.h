/* Takes apart the typed blocks that the collector has found unreachable. */
#pragma once

#include "gc/doomed.h"

void reap_now(void);

/* It runs destructors, so the caller holds no lock. */
static inline void reap_doomed(void) {
    if (UNLIKELY(doomed_are_waiting())) reap_now();
}
