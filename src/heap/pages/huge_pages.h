/* Transparent huge pages, for memory that has proved dense.
 *
 * A huge page makes faults and TLB misses rare, but costs 2 MiB for one touched byte. So the heap refuses them for all
 * that it maps, whatever the system's setting, and asks for them only where the memory before has been filled. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void huge_pages_allow(void);

/* Whether they are allowed, and the heap is far enough from its ceiling to risk some. */
bool huge_pages_are_affordable(void);

/* For each new mapping: the kernel is to use them there, or is not to. */
void huge_pages_advise(void *start, size_t size, bool wanted);

/* Faults each whole zone of some fresh units in as a huge page. */
void huge_pages_fill(char *start, size_t size);

/* Call before giving back pages of units, so that the kernel can really free them. Their contents are lost. */
void huge_pages_split(char *start, size_t size);

/* The kernel does not split a huge page that a forked child still shares, and does not say so. So after a fork, sweeps
 * try again, unless they are only for a peak: every trim, and ever fewer of the timed ones. */
void huge_pages_note_fork(void);
void huge_pages_retry_splits(bool is_timed);

/* Whether the program has written to nearly every page. It samples, and is safe whatever is mapped there by now. Where
 * huge pages are not allowed it says no without looking: a sandbox or helgrind may object to the look itself. */
bool looks_dense(const char *start, size_t size);
