/* A client is a runtime that names its own roots, and has its own rules for finalizers and weak pointers: the layer
 * that stands in for libgc is one. With a client, neither ordinary blocks, the process's other mappings nor what the
 * kernel holds are roots; no block is taken to be filled in by userfaultfd; and a long block that holds no pointers is
 * not zeroed. */
#pragma once

#include "gc/space/verdict.h"
#include "os/lock.h"
#include "os/stop/world.h"

/* Every operation is called with all the locks held. */
struct gc_client {
    struct lock *lock; /* the first of the collector's: whoever holds it keeps collections out */

    bool (*allows_collection)(void);

    /* A collection is asked for by the program, or by an allocation that has failed. */
    bool (*allows_concurrent_cycle)(bool is_asked_for);

    /* Calls `pause`, which stops the threads and lets them go again, and returns its result. */
    bool (*surround)(bool (*pause)(const void *live_stack), const void *live_stack);

    /* In each stop, in the process itself, before the marking or the fork. */
    void (*at_stop)(void);

    /* Between that and a fork. False calls the cycle off. */
    bool (*prepare_snapshot)(void);

    /* These two run where the marking does, which may be a snapshot. The first comes after roots_find and mark_begin,
     * and gives the range set to which the roots are confined, or null if memory is short. The second comes once
     * those are marked, and may mark more. */
    const struct scratch *(*find_roots)(const struct world *world);
    void (*judge)(struct verdict *verdict);

    /* The most words that `judge` leaves in the verdict. */
    size_t (*verdict_words)(void);

    /* Before the sweep starts. */
    void (*carry_out)(const struct verdict *verdict);
};

/* Null for none. Set before the collector starts. */
extern HIDDEN const struct gc_client *gc_client;
