/* What a dump says: the process's profile and timeline, its heap's health, and the leaks and paths that a survey finds.
 *
 * It has only addresses and sums. Names, suppressions and ranking are left to the command, which may allocate and need
 * not hurry. docs/formats.md has the lines. */
#pragma once

#include "gc/roots/trace.h"

/* What is known of the process from its start. Any text may be null but the first. */
struct process_facts {
    const char *command;
    const char *program; /* its executable */
    const char *caveat;  /* something that every report should say */
    const char *lsan_options;
    uint64_t lineage; /* random, and new in each forked child */
    uint64_t parents_lineage;
};

struct dump_request {
    const struct process_facts *process;
    uint64_t process_id;
    const char *ending; /* null for a process that goes on running */
    int signal;         /* that is ending it, or 0 */

    /* What the program's own functions for LeakSanitizer say, or null. */
    const char *default_options;
    const char *default_suppressions;
    bool is_turned_off;
};

/* The caller holds every lock, and the lines are open. With no `world`, there is no survey, and `refusal` is null or
 * says why not. Returns whether it has found a leak. */
bool dump_write(const struct dump_request *request, const struct world *world, const char *refusal);
