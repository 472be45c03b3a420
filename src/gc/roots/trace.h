/* Runs a job on a heap that holds still: with the world stopped, or in a snapshot while the program goes on. */
#pragma once

#include "gc/roots/carried.h"
#include "gc/space/pacing.h"
#include "os/stop/snapshot.h"
#include "os/stop/world.h"

/* Returns null, or else why it failed. The process's contents are open. `result` is null unless in a snapshot. */
typedef const char *trace_job(const struct world *world, void *result);

/* False in a fork handler, which holds the locks already, and in a vfork child. */
bool trace_is_possible(void);

/* The caller holds every lock, and its stack is a root from `live_stack` up. Returns null, or else why not. */
const char *trace_in_stop(trace_job *job, const void *live_stack);

/* The same, for a job to which it is nothing that only the kernel may know of a signal stack. */
const char *trace_in_light_stop(trace_job *job, const void *live_stack);

/* Of the last stop, for either kind of trace. The caller has held every lock since. */
struct stop_cost trace_cost(void);

/* One snapshot after another, for one user, who lets one thread at a time use it. Static, and a NOT_A_ROOT. */
struct trace {
    struct snapshot snapshot;
    struct trace_page *page; /* shared with the snapshot */
    size_t page_size;
    struct left_out left_out;
};

/* As trace_in_stop, but false if there is no snapshot, and the job is left running. It gets `result_size` zeroed bytes.
 * This ends the last trace. */
bool trace_start(struct trace *trace, trace_job *job, size_t result_size, const void *live_stack);

/* Kills the snapshot if need be, and drops its result. */
void trace_end(struct trace *trace);

/* The last means that it has learnt something, so that the next may succeed. */
enum trace_state { TRACE_STARTING, TRACE_RUNNING, TRACE_DONE, TRACE_FAILED, TRACE_WORTH_REPEATING };

enum trace_state trace_poll(struct trace *trace);
void *trace_result(const struct trace *trace);

/* Nanoseconds between polls, for one who has nothing else to do. */
#define TRACE_POLL_PERIOD UINT64_C(200000)
