/* The checker: stops every mutator, and tests each invariant of the managed heap's structures and objects. */
#pragma once

#include "managed/space/state.h"

/* Both are for a mutator at a safepoint. The first returns null, or the first broken rule. */
const char *managed_check(struct mutator *mutator);

/* For checks=full: ends the program if a rule is broken, with a message that names the object and the field. */
void managed_verify(struct mutator *mutator);
