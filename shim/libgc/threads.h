/* Registered threads, and the wrappers of the pthread functions. Every thread is stopped and has its stack scanned,
 * registered or not: registering tells where its stack is while it runs on another. */
#pragma once

#include "base/range.h"
#include "os/stop/world.h"

/* From GC_init. */
void threads_start(void);

/* For the rest, a collection is marking, and has found its roots. */
void threads_visit_stacks(const struct world *world, void (*visit)(struct range stack));

/* Marks the results of threads that have not been joined. */
void threads_mark_results(void);
