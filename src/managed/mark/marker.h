/* The marker: blackens grey objects, a slice at a time, while the mutators run. One thread at a time does it, under
 * the collector's lock. */
#pragma once

#include "managed/mark/incremental_copying.h"

/* Returns whether it has run out of grey objects. `copier` is as for shade_slot. */
bool marker_run(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget);
