/* Makes an object and all that it reaches old, or shared, where they are. A store does this, and a store is no
 * safepoint, so nothing may move and nothing may fail. The walk has a short stack, and when that is full it goes on by
 * pointer reversal, after Deutsch, Schorr and Waite, which needs none. No other mutator can see these objects yet. */
#pragma once

#include "managed/space/state.h"

/* `state` is PRIVATE or SHARED. The caller holds the mutator's lock. */
void tenure(struct mutator *mutator, char *object, uintptr_t state);
