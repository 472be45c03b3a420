/* A copy of the process, made by a fork that the program does not see: no handler runs, no SIGCHLD is sent, and an
 * ordinary `wait` does not find it. */
#pragma once

#include <stdbool.h>

#include "os/clock.h"

/* Zeroed for none. */
struct snapshot {
    long id; /* 0 once it has been reaped */
    int parent_id;
    struct patience patience; /* since it last ran */
    uint64_t processor_time;
    bool has_stalled;
};

enum fork_side { FORK_FAILED, IN_PARENT, IN_SNAPSHOT };

/* The caller has all signals blocked, as the snapshot then has for good. It returns there with no descriptor open. */
enum fork_side snapshot_fork(struct snapshot *snapshot);

/* For the snapshot. The first has it end soon after its parent does, and if it blocks for good. */
void snapshot_watch_parent(const struct snapshot *snapshot);
_Noreturn void snapshot_exit(void);

/* False in a forked child of its parent. */
bool snapshot_is_ours(const struct snapshot *snapshot);

/* Reaps it if it has ended, and ends it if it has stalled: that is, if this has been asked for two seconds in which it
 * has not run. It is over too for a forked child of its parent. */
bool snapshot_is_over(struct snapshot *snapshot);

/* Kills it if need be, and waits while patience lasts. */
void snapshot_end(struct snapshot *snapshot);
