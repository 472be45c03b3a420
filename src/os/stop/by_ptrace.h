/* Stops threads with ptrace, from a helper process that lives for one stop. No signal mask can keep it out, and the
 * program sees no signal. */
#pragma once

#include "os/stop/world.h"

enum ptrace_outcome { PTRACE_STOPPED, PTRACE_DENIED, PTRACE_TIMED_OUT };

/* The census is open. On failure no thread stays stopped. */
enum ptrace_outcome ptrace_stop(struct world *world);

bool ptrace_is_holding(void);
void ptrace_resume(void);
