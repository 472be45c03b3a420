/* Writes a dump of the process: its profile, its heap's health, and what a survey finds. docs/formats.md has the lines.
 */
#pragma once

#include "gc/roots/trace.h"

struct dump_request {
    uint64_t process_id;
    const char *command;
    const char *ending; /* null for a process that goes on running */
    int signal;         /* that is ending it, or 0 */
    const char *caveat; /* or null */
};

/* The caller holds every lock, and the lines are open. With no `world`, there is no survey, and `refusal` is null or
 * says why not. */
void dump_write(const struct dump_request *request, const struct world *world, const char *refusal);
