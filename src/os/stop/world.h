/* Stops every other thread of the process, whoever started it, and tells where each keeps its pointers.
 * One thread at a time may call, with all signals blocked. tests/model/stop.pml is a model of it. */
#pragma once

#include <stdint.h>

#include "base/options.h"
#include "os/scratch.h"

struct thread_roots {
    uintptr_t live_stack; /* the lowest address that it may be using, on whichever stack it runs */
    uintptr_t thread_pointer;
    uintptr_t signal_stack; /* which only the kernel may still know */
    bool is_main;
};

struct world {
    struct scratch threads;   /* a struct thread_roots for each */
    struct scratch registers; /* of the threads that did not save theirs on a stack */
    size_t sleeper_count;     /* once they are resumed: the threads that the next stop need not wake */
    bool wants_signal_stacks; /* the caller's to set: under ptrace, finding them is most of a stop's cost */
};

static inline bool world_add_thread(struct world *world, struct thread_roots roots) {
    struct thread_roots *slot = scratch_append(&world->threads, sizeof roots);
    if (slot) *slot = roots;
    return slot;
}

/* False in a vfork child, whose memory is in use by threads of another process. */
bool world_is_our_own(void);

/* Null on success. Otherwise it says why not, and no thread is stopped. The caller is listed too, as using its stack
 * from `live_stack` up. */
const char *world_stop(struct world *world, const void *live_stack, enum stop_method wanted);

/* False if the threads got away, as they do if someone kills the tracer, or if the caller blocks for long. */
bool world_is_still_stopped(void);

#define THREADS_GOT_AWAY "the collector was blocked for two seconds, or its tracer was killed"

void world_resume(void);
