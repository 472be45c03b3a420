/* Monotonic clocks, and the deadline that every wait of the collector has. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Nanoseconds. */
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)

/* Coarse, and never a system call where there is a vDSO. */
uint64_t os_milliseconds(void);

uint64_t os_nanoseconds(void);

/* Nanoseconds that all threads of a process have run, or 0 if there is no such process. */
uint64_t os_processor_time(int process);

/* A wait is given up after so many ticks without progress: two seconds, which is far beyond a busy scheduler's delays.
 * Ticks are counted as the waiter sees them pass, so time for which it was itself stopped or frozen is one tick. */
#define PATIENCE_TICK (100 * MILLISECOND)
#define PATIENCE_TICKS 20

/* Zeroed at the start of a wait, and on progress. */
struct patience {
    uint64_t next_tick;
    unsigned ticks;
};

/* Returns whether a tick has passed. The waiter calls this or the next at least once in each. */
bool patience_tick(struct patience *patience);
bool patience_has_run_out(struct patience *patience);
