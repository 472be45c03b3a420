/* Decides how much idle memory, dirty units and cached mappings, to keep, and gives the rest back. There is no
 * helper thread, so this runs on the slow paths. The caller holds no lock. */
#pragma once

#include "heap/common/footprint.h"
#include "os/lock.h"

void retention_review(void);

/* Call after anything that may have taken or freed pages. */
static inline void retention_settle(void) {
    if (UNLIKELY(LOAD(&footprint.changed))) retention_review();
}

/* Call now and then, so that memory that stays idle goes back even though nothing changes. */
void retention_tick(void);

/* Gives back all idle memory, and returns how many bytes. */
size_t retention_release_all(void);

/* As mallopt's M_TRIM_THRESHOLD: from now on up to `bytes` are kept, for however long. */
void retention_fix_budget(size_t bytes);

size_t retention_idle_bytes(void);

void retention_visit_lock(lock_visitor *visit, void *context);
