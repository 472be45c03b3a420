/* What /proc says that a thread or a process is doing. A thread of 0 stands for the whole process. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "os/clock.h"

struct task_status {
    char state; /* as ps shows it; 'X' if there is no such task, and 0 if there is no telling */
    bool is_exiting;
    bool is_kernel_worker; /* of io_uring or vhost: it runs none of the program's code */
    uint64_t page_faults;
};

/* All but the last of these use no shared buffer, so a helper may call them while its starter reads /proc. */
struct task_status task_status_of(int process, int thread);

/* If the thread is asleep in a system call that returns to `return_address`, its stack pointer; otherwise 0. The
 * caller is its tracer, and has opened the process's folder `tasks`. */
uintptr_t task_sleeping_at(int tasks, int thread, uintptr_t return_address);

/* Tells a process that is blocked for good from one that is slow, starved, swapping or stopped. Starts zeroed. */
struct vigil {
    struct patience patience;
    uint64_t processor_time;
    uint64_t page_faults;
};

/* Whether patience has run out with a process whose work `thread` leads. Call it at least once in each tick. */
bool task_is_blocked(struct vigil *vigil, int process, int thread);

/* For a thread of the caller's process: 0 without seccomp, and more for each filter. */
uint64_t task_confinement(int thread);
