/* A concurrent cycle: a snapshot marks its copy of the heap while the program goes on. tests/model has models of it
 * and of its throttle. */
#pragma once

#include "gc/finalizers.h"
#include "gc/roots/trace.h"
#include "gc/space/verdict.h"
#include "os/atomic.h"

/* The number of the running cycle, or 0. Released in concurrent_close, after its weak references have been cleared. */
extern HIDDEN _Atomic uint64_t running_cycle;

static inline bool concurrent_is_running(void) {
    return LOAD(&running_cycle) != 0;
}

/* Whether the running cycle's marker has gone. Until then, writing to the garbage would copy it. */
bool concurrent_is_over(void);

/* A weak reference can bring back a block that the snapshot finds unreachable. This has the marker keep the block, or
 * is false if it is too late for that, and only the verdict can tell. */
bool concurrent_keep(struct pac_gc_weak *weak, const void *target);

void concurrent_visit_lock(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. The first is false if there can be no snapshot. */
bool concurrent_start(uint64_t number, const void *live_stack);

/* Once it is over. The verdict is there only after TRACE_DONE, and lasts until it is dropped. */
enum trace_state concurrent_outcome(const struct verdict **verdict);
bool concurrent_has_stalled(void); /* and was killed for that */
void concurrent_close(void);
void concurrent_drop_verdict(void);
