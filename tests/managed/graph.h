/* A seeded random program on the managed heap, beside an exact model of its graph.
 *
 * It runs in phases. After each, all that the model reaches must be intact. After a major collection the heap must also
 * have kept not a byte more, cleared just the ephemerons of dead keys, and handed back just the dead registered
 * objects. */
#pragma once

#include "managed/fixture.h"

struct trial {
    struct pac_managed_options options;
    uint64_t seed;
    size_t steps;   /* in each phase */
    size_t ballast; /* nodes on the way to much of the graph, so that marking takes many slices to get there */
};

void run_trial(struct trial trial);
