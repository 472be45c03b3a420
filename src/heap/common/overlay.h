/* How a higher layer, the collector, takes charge of some blocks without the heap knowing of it. Its units are hidden
 * from the window, so the fast paths miss on its blocks and need no test for them. */
#pragma once

#include "os/atomic.h"
#include "os/lock.h"

struct overlay {
    /* As malloc, and zeroed. */
    void *(*allocate)(size_t size, size_t alignment);

    /* Each returns false, and does nothing, for a block that is not the overlay's. */
    bool (*free)(void *block);
    bool (*reallocate)(void *block, size_t size, void **result);
    bool (*usable_size)(void *block, size_t *result);

    /* For when an allocation has failed. Returns whether it is worth another try. */
    bool (*reclaim)(void);
    void (*trim)(void);

    /* Gets the `overlay_state` of an exiting thread's cache, if that is not null. */
    void (*end_thread)(void *state);

    void (*visit_locks)(lock_visitor *visit, void *context);

    /* The caller holds every lock. Adds the units that the overlay has taken from the page heap to `unit_count`. */
    const char *(*check)(size_t *unit_count);
};

/* Released in all_locks_add_overlay. */
extern HIDDEN const struct overlay *_Atomic installed_overlay;

/* Null until there is one, and then fixed. */
static inline const struct overlay *heap_overlay(void) {
    return LOAD_ACQUIRE(&installed_overlay);
}
