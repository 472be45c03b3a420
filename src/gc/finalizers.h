/* Finalizers and weak references. A collected block that has either has one record, its watch, which says what is to
 * happen when it dies. */
#pragma once

#include "gc/space/verdict.h"
#include "os/atomic.h"
#include "os/lock.h"
#include "pacmalloc.h"

struct watch;

/* These two take a live collected block, and fail only for want of memory. */
bool finalizers_set(void *block, pac_gc_finalizer *finalizer, void *data);

/* The block's one weak reference. If it has none yet, that is `fresh`, which lies in a collected block. */
struct pac_gc_weak *finalizers_weak_reference(void *block, struct pac_gc_weak *fresh);

struct pac_gc_weak {
    void *_Atomic target;
    _Atomic uint64_t kept_in_cycle; /* the last concurrent cycle that is known to keep the target */
};

/* For free and realloc. The first gives null if the block has no watch. The second takes its result and the block's
 * new address, or null if the block is gone. */
struct watch *finalizers_detach(const void *block);
void finalizers_reattach(struct watch *watch, void *block);

/* Runs the finalizers that are due, unless this thread is inside one. */
void finalizers_run(void);

void finalizers_visit_lock(lock_visitor *visit, void *context);

/* Changed under the watches' lock, and also read without it. */
extern HIDDEN _Atomic size_t watch_count;

static inline size_t finalizers_count(void) {
    return LOAD(&watch_count);
}

/* For the rest, the caller holds every lock. */
void finalizers_visit_roots(void (*visit)(uintptr_t address));

/* Once the other roots have been given. Finishes the marking, with those roots too. */
void finalizers_mark(void);

/* Once marking has finished. Lists the watches whose blocks have died, and marks all that their finalizers may read. */
void finalizers_judge(struct verdict *verdict);

/* Clears the weak references of those, and has their finalizers fall due. */
void finalizers_note_deaths(struct word_span dead);
