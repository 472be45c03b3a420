/* Tells the two observed cores apart. */
#pragma once

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

/* 0 on the first processor that the main thread may use, and 1 on any other. */
static inline unsigned this_core(void) {
    static atomic_int first = -1;
    if (first < 0) {
        cpu_set_t allowed;
        int processor = 0;
        bool is_known = sched_getaffinity(getpid(), sizeof allowed, &allowed) == 0;
        while (is_known && !CPU_ISSET(processor, &allowed))
            processor++;
        first = processor;
    }
    return sched_getcpu() != first;
}
