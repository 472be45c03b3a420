/* Holes: pages inside blocks that the program has protected, replaced or unmapped, as it does to guard a stack;
 * and those that it fills in on demand, with a thread that is now stopped. */
#pragma once

#include "os/scratch.h"

/* Fills the range set `holes` from the range set `heap` and the list of areas. Returns null, or else why not. */
const char *holes_find(struct scratch *holes, const struct scratch *heap, const struct scratch *areas);
