/* Finds each of the process's threads once, though they start and exit meanwhile. */
#pragma once

#include "os/stop/world.h"

/* Nanoseconds in which no thread stops, after which the rest are given up on. */
#define PATIENCE UINT64_C(2000000000)

bool census_is_alone(void);

/* For a thread that knows that the main one has exited. */
bool census_is_last(void);

/* False after unshare(CLONE_NEWPID), when a helper process would be the new namespace's init, and take it along. */
bool census_children_share_namespace(void);

/* Call from the thread that is to go on running. Closing is right even if opening failed. */
bool census_open(void);
void census_restart(void);
void census_close(void);

enum census_outcome { CENSUS_COMPLETE, CENSUS_AGAIN, CENSUS_FAILED };

/* Calls `visit`, which returns false on failure, for each thread not seen before. The census is complete once a pass
 * that starts with all those stopped finds no more. */
enum census_outcome census_take(bool (*visit)(int id, void *context), void *context);

/* Whether the thread will run no more of the program: it has exited, is about to, or is the kernel's own worker. */
bool census_thread_is_gone(int id);

static inline bool add_thread(struct world *world, struct thread_roots roots) {
    struct thread_roots *slot = scratch_append(&world->threads, sizeof roots);
    if (slot) *slot = roots;
    return slot;
}
