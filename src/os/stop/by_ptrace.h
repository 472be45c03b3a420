/* Stops threads with ptrace, by a warden that is a process. No signal mask can keep it out, and the program sees no
 * signal. */
#pragma once

#include "os/stop/world.h"

enum ptrace_outcome { PTRACE_STOPPED, PTRACE_DENIED, PTRACE_TIMED_OUT };

/* The thread list is prepared. On failure no thread stays stopped. */
enum ptrace_outcome ptrace_stop(struct world *world);
void ptrace_resume(void);
