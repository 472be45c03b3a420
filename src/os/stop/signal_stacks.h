/* Programs hand sigaltstack a block and drop the pointer, and no tracer can ask the kernel for it. Having the thread
 * ask would put a system call to its seccomp filter, which may kill it.
 *
 * But a signal frame tells. So each thread is sent on an errand: it faults, the tracer swaps the fault for the stop
 * signal and stops it again before the handler's first instruction, reads the frame, and puts everything back. */
#pragma once

#include "os/scratch.h"
#include "os/stop/tracee.h"

/* For the collector, before every stop. */
bool signal_stacks_prepare(bool are_wanted);

/* For the tracer. Fills in the signal stack of each stopped thread, whose registers have been read. False on failure.
 */
bool signal_stacks_find(const struct scratch *tracees);

/* After a failure, a thread that the scheduler has not run may be left on its errand. The second waits for all such,
 * however long, and leaves them stopped as they were. */
bool signal_stacks_have_stragglers(void);
void signal_stacks_await_stragglers(void);
