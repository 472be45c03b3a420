/* Maps, advises and unmaps the page heap's address space. The caller holds the page heap's lock. */
#pragma once

#include "heap/pages/runs.h"

/* Maps whole zones, at least `length` units, next to the last ones if the kernel agrees. No run on failure. */
struct run zones_map(size_t length);

/* `run` is whole zones, all clean. */
void zones_unmap(struct run run);

/* Where the next zones will go. */
char *zones_frontier(void);

/* These keep each zone's advice in step with its clean units. A zone may be huge only while none is clean, or else
 * the kernel would fill in, behind our back, what was given back or never asked for. */
void zones_note_taken(struct run run, bool wants_huge);
void zones_note_discarding(struct run run);
void zones_note_clean(struct run run);

/* Walks the mapped zones: start with null. */
const struct zone *zones_next(const struct zone *zone);
