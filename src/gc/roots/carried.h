/* The roots that a fork does not capture, and that are read in the stop and carried into the snapshot instead: what the
 * kernel holds, shared memory, and mappings that the program has asked forks to leave out or to wipe. What it has
 * written in private mappings of files is carried too, so that the snapshot need not keep those. */
#pragma once

#include "gc/roots/reading.h"

/* Those mappings. Only a snapshot can tell cheaply which they are, so the first to meet a new one fails, and tells the
 * next. */
struct left_out {
    size_t count;
    struct range ranges[64];
};

/* In the stop, as the last thing to map memory before the fork. Returns null, or else why not. */
const char *carried_gather(const struct left_out *known);

/* In the snapshot, before the program goes on. A mapping holds its file open, and with it any lock on that. */
void carried_unmap_files(void);

/* In the snapshot. Fills `found`, and returns null unless that has something new. */
const char *carried_arrive(const struct left_out *known, struct left_out *found);

/* Outside a snapshot, these two are false, and the third reads what the kernel holds, after all mappings. `set` is a
 * range set. */
bool carried_has(const struct area *area);
bool carried_overlaps(const struct scratch *set);
const char *carried_visit(const struct root_visitor *visitor);
