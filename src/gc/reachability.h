/* Marks every collected block that a root, an ordinary block or a watch leads to, and gives a verdict on the rest.
 * Both steps are for within a trace job, and more roots may be marked between them. */
#pragma once

#include "gc/space/verdict.h"
#include "os/stop/world.h"

/* Returns null, or else why the marks are not to be trusted. */
const char *mark_reachable(const struct world *world);

/* Bytes that a verdict on the heap as it is may need. */
size_t mark_verdict_size(void);

/* Leaves the marks as they are. */
void mark_give_verdict(struct verdict *verdict);
