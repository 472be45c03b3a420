/* Aging: survivors that only the roots reach may stay young. They are often work in progress, which is dead by the next
 * minor collection, and promoting it would only bring the next major one closer.
 *
 * A minor collection first promotes what the old generation refers to, so no old object refers to the rest. It copies
 * those to units of their own, in the usual way. If all has gone well, these then become young again, units and all. */
#pragma once

#include "managed/space/state.h"

/* Survivors in place that can stay young. Each keeps its unit from being allocated in. */
#define AGED_IN_PLACE_MAX 64

struct aging {
    struct filling fillings[2]; /* the mutator's usual ones */
    struct list units;
    size_t in_place_count; /* it may pass the array's length */
    char *in_place[AGED_IN_PLACE_MAX];
};

/* Whether this collection should try. Call once for each. */
bool aging_is_worth_trying(struct mutator *mutator);

/* In between, the mutator's fillings take only empty units. The second is told how many bytes have been copied to
 * those, and returns whether the survivors are to stay young. If so, call the third once the nursery has been emptied.
 */
void aging_begin(struct mutator *mutator, struct aging *aging);
bool aging_end(struct mutator *mutator, struct aging *aging, size_t copied_bytes);
void aging_make_young(struct mutator *mutator, struct aging *aging);

static inline void aging_note_in_place(struct aging *aging, char *object) {
    if (aging->in_place_count++ < AGED_IN_PLACE_MAX) aging->in_place[aging->in_place_count - 1] = object;
}
