/* The tracer's dealings with the threads. Each step is asked of all before any is waited for. */
#pragma once

#include "os/stop/world.h"

/* For the tracer. Releasing is right after either of the others fails. */
bool tracees_stop(void);
bool tracees_describe(struct world *world, int main_id);
void tracees_release(void);

/* For whoever started it: before it does, and then while it waits. */
void tracees_reset(void);
size_t tracees_progress(void);

/* Whether the tracer may be killed now. It may not once it has changed a thread's registers. */
bool tracees_abandon(void);
