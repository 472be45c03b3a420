/* A minor collection: copies the survivors of one nursery to the old generation, by Cheney's algorithm, and tells no
 * other thread. Whatever an ambiguous root points into becomes old in place, as in Bartlett's collector. So does any
 * survivor for which there is no room, and so a minor collection cannot fail. */
#pragma once

#include "managed/young/nursery.h"

/* With the first, the nursery is left empty. */
enum survivors { BECOME_OLD, MAY_STAY_YOUNG };

/* The mutator is at a safepoint, and the caller holds its lock. Returns the work done, in bytes. */
size_t minor_collect(struct mutator *mutator, enum survivors fate);
