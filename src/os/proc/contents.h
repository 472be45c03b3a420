/* Finds the pages of a mapping that may hold what the program wrote, and reads those that a load might fault on. */
#pragma once

#include "os/proc/maps.h"

/* These bracket the use of all the rest. A process that is not dumpable cannot open all that they need, and then
 * finds more pages and can copy fewer. */
void os_contents_open(void);
void os_contents_close(void);

/* `is_resident`: a plain load is safe, if the area is readable. Returns false to stop. */
typedef bool pages_visitor(struct range pages, bool is_resident, void *context);

/* `range` lies in the area. False if `visit` was, or if there is no telling. A page that was first written after
 * os_contents_open may be missed. */
bool os_visit_written(const struct area *area, struct range range, pages_visitor *visit, void *context);

/* A page of shared memory that is not resident is either a hole, which reading would allocate, or in swap. So the first
 * visit to any brings those back from swap, and only resident pages are visited. After the last, this is false if one
 * has gone there again. */
bool os_shared_is_resident(void);

/* For private memory, from any thread: a place at or before the first written page of the range, or its end. */
uintptr_t os_skip_unwritten(struct range range);

/* Pages that madvise has made into guards, which the list of mappings does not show. */
bool os_visit_guards(struct range range, pages_visitor *visit, void *context);

/* Copies whatever the protection. A page with nothing behind it gives zeroes. False if there is no way to. */
bool os_copy_out(void *buffer, struct range range);
