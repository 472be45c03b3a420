/* gc=quarantine: the interceptor that zeroes a freed block, and holds it back until nothing points into it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* From the constructor. */
void quarantine_start(void);
bool quarantine_is_on(void);

/* Searches now, and frees what it can. False if it could not search. The caller holds no lock. */
bool quarantine_release(void);

struct quarantine_usage {
    size_t bytes;        /* but for the last few KiB of each thread */
    size_t pinned_bytes; /* those of them that the last search found a pointer into */
    uint64_t searches;
};

struct quarantine_usage quarantine_usage(void);
