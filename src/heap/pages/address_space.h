/* Chooses the addresses of units, and maps and unmaps them. No system call here runs under a lock.
 *
 * Each user of the page heap grows through a stretch of addresses of its own, so that its units follow each other and
 * its huge pages hold nobody else's blocks. A stretch is only a plan: nothing is mapped there until it is needed. */
#pragma once

#include "heap/pages/runs.h"

/* Starts zeroed. The lock of the address space guards it. */
struct reservation {
    char *next;
    char *end;
};

/* Sets aside the addresses for `length` more units, starting another stretch of about `stretch_bytes` if it must. With
 * `to_zone`, more are added so that the run ends on a zone. With `after`, there is no run unless it starts there. */
struct run address_space_reserve(struct reservation *stretch, size_t length, size_t stretch_bytes, bool to_zone,
                                 const char *after);

/* Maps a run that was reserved, there if the kernel agrees, and gives its units records. No run on failure. */
struct run address_space_map(struct run reserved);

/* For a reserved run that will not be mapped after all. */
void address_space_cancel(struct reservation *stretch, struct run reserved);

/* Whether unmapping one more run from among others still leaves most of vm.max_map_count to the program. */
bool address_space_may_split(void);

void address_space_unmap(struct run run);

void address_space_visit_lock(lock_visitor *visit, void *context);
