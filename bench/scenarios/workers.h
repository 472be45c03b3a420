/* Threads and processes for the scenarios, and a way to time them. */
#pragma once

#include <stddef.h>

/* Keeps this thread on the first or the second of the processors that the program may use, by the number's parity. */
void pin_thread(size_t number);

/* Like run_threads. Under an observer, which tells cores apart, the threads are pinned. */
void run_workers(size_t count, void (*work)(size_t number));

/* Forks `count` children that do not outlive this process. */
void start_processes(size_t count, void (*work)(size_t number));

/* Aborts as soon as one of them fails. */
void await_processes(void);

/* Zeroed memory that children share with their parent. */
void *map_shared(size_t size);

struct timing {
    double seconds;
    size_t blocks;
};

/* Repeats `step`, at least once, until the time is up. A step returns how many blocks it allocated. */
struct timing repeat_for(double seconds, size_t (*step)(void *context), void *context);

static inline double ns_per_block(struct timing timing) {
    return timing.seconds * 1e9 / (double)timing.blocks;
}

/* Sorts the values. */
double median(double *values, size_t count);
