/* The page heap: hands runs of units to the shards and the collector, and takes them back for use by any of them. A
 * thread comes here only while its share of the heap grows or shrinks. No system call runs under its lock.
 *
 * A free unit is dirty, and still counts as held, or clean, and has no pages behind it. Whole zones are unmapped. */
#pragma once

#include "heap/pages/address_space.h"

/* One user's place in the page heap. Starts zeroed. */
struct page_source {
    struct reservation stretch;
    _Atomic size_t grown; /* bytes taken and not given back, since the start or the last fork */
};

struct page_request {
    struct page_source *source;
    size_t least;       /* units; 0 if only those at `after` will do */
    char *after;        /* null, or where the new ones would best start; what is there may have changed */
    size_t least_after; /* units, if they do follow it */
    bool is_dense;      /* the source's last units have been filled, and so will these be */
    const char *sample; /* null, or a zone's length of memory that may prove that they are */
    bool may_pass_mark;
    bool is_crowded; /* another thread is growing the source already, so this one gets nothing ahead of need */
};

void page_source_shrink(struct page_source *source, size_t bytes);

/* For a user that gains more from huge pages than malloc does: it is treated as large enough for them. */
void page_source_hasten(struct page_source *source);

/* No run on failure. It is longer than asked for in proportion to the source's size, so that a large heap seldom comes
 * back. `is_zero` tells whether it is fresh from the kernel. */
struct run pages_take(struct page_request request, bool *is_zero);

/* The units must be of KIND_NONE. They become dirty. The second empties a list of runs, and returns its bytes. */
void pages_give(struct run run);
size_t pages_give_list(struct list *runs);

/* Both shrinks the source and gives the run. */
void pages_give_back(struct page_source *source, struct run run);

size_t pages_dirty_bytes(void);
size_t pages_clean_bytes(void);

/* The least that the dirty bytes have been since the last call. */
size_t pages_unused_bytes(void);

/* Gives dirty units back to the kernel until about `bytes` have gone, and returns how many did. */
size_t pages_release(size_t bytes);

/* Gives up the address space of every clean run, as far as the kernel's limit on mappings allows. */
void pages_unmap_clean(void);

/* Gives the kernel whole pages of units that stay in use, and so stay held. Returns whether they now read as zero. With
 * `renews` they also lose what the program has advised for them. */
bool pages_discard(char *start, size_t size, bool renews);

void pages_visit_locks(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. The first visits the stretches of whole zones that are dirty. */
void pages_visit_idle_zones(range_visitor *visit, void *context);
const char *pages_check(void);

/* Whether the bytes are all zero. Pages that are not resident are not read. */
bool memory_is_zero(const char *start, const char *end);
