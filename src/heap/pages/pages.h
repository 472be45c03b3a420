/* The page heap: hands runs of units to slabs and arenas, and takes them back for use by either.
 *
 * A free unit is dirty, and still counts as held, or clean, and has no pages behind it. */
#pragma once

#include "heap/pages/runs.h"

struct page_request {
    size_t least;      /* units */
    size_t most;       /* units; more than `least` only if that is convenient */
    size_t block_size; /* of the block that the units are for */
    char *after;       /* null, or the end of units in use that the new ones would best follow */
    bool only_after;
};

/* No run on failure. `is_zero` tells whether the run is fresh from the kernel. */
struct run pages_take(struct page_request request, bool *is_zero);

/* The units must be of KIND_NONE. They become dirty. */
void pages_give(struct run run);

size_t pages_dirty_bytes(void);

/* These give dirty units back to the system until about `bytes` have gone, and return how many did. Whole zones are
 * cheap to give and to get again. Fragments break a huge page up for as long as the rest of it is in use. */
size_t pages_release_zones(size_t bytes);
size_t pages_release_fragments(size_t bytes);

/* Gives up the address space of every clean zone. */
void pages_unmap_clean(void);

/* Gives the system the whole pages in a stretch of units that stay in use, and so stay held. Returns how many bytes. */
size_t pages_discard_within(char *start, char *end);

void pages_visit_lock(lock_visitor *visit, void *context);

/* Visits stretches of whole zones that are dirty. The caller holds every lock. */
void pages_visit_idle_zones(range_visitor *visit, void *context);

/* The caller holds every lock. `used_units` is what slabs and arenas say that they have. */
const char *pages_check(size_t used_units);
