/* Watches: what is to happen when a collected block dies. A block's finalizer runs, and its weak reference is cleared.
 */
#pragma once

#include "gc/space/verdict.h"
#include "os/lock.h"
#include "pacmalloc.h"

struct watch;

/* These two take a live collected block, and fail only for want of memory. */
bool watches_set_finalizer(void *block, pac_gc_finalizer *finalizer, void *data);

/* The block's one weak reference. If it has none yet, that is `fresh`, which lies in a collected block. */
struct pac_gc_weak *watches_weak_reference(void *block, struct pac_gc_weak *fresh);

struct pac_gc_weak {
    void *_Atomic target;
    _Atomic uint64_t kept_in_cycle; /* the last concurrent cycle that is known to keep the target */
};

/* For free and realloc. The first gives null if the block has no watch. The second takes its result and the block's
 * new address, or null if the block is gone. */
struct watch *watches_detach(const void *block);
void watches_reattach(struct watch *watch, void *block);

/* Runs the finalizers that are due, unless this thread is inside one. */
void watches_run_finalizers(void);

void watches_visit_lock(lock_visitor *visit, void *context);

size_t watches_count(void);

/* For the rest, the caller holds every lock. */
void watches_visit_roots(void (*visit)(uintptr_t address));

/* Once the other roots have been given. Finishes the marking, with those roots too. */
void watches_mark(void);

/* Once marking has finished. Lists the watches whose blocks have died, and marks all that their finalizers may read. */
void watches_judge(struct verdict *verdict);

/* Clears the weak references of those, and has their finalizers fall due. */
void watches_note_deaths(struct word_span dead);
