/* Adds up what every part of the heap holds. With other threads at work, the parts are read at different moments. */
#pragma once

#include "heap/base/layout.h"
#include "pacmalloc.h"

struct heap_usage {
    struct pac_stats totals; /* but for locks_taken, which stops every thread to read */
    size_t free_chunks;
    size_t cached_small_blocks;
    size_t cached_small_bytes;
    size_t cached_in_class[CLASS_COUNT + 1]; /* blocks */
};

void usage_gather(struct heap_usage *usage);

/* The whole of pac_stats. */
struct pac_stats usage_stats(void);
