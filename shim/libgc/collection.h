/* This layer as the collector's client: what happens in a collection, and the calls that start or prevent one. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Of GC_free_space_divisor. */
#define DEFAULT_DIVISOR 3

/* Before the collector starts, and after each change of a setting that bears on pacing. */
void collection_start(void);
void collection_update_pacing(void);

/* The default stop function. */
int never_stop(void);

void collection_expand_to(size_t bytes);
void collection_log_each(void);

/* Call before the first LASTING block. */
void collection_expect_lasting_blocks(void);

/* On an allocation's slow path, with no lock held: the finalizers and callbacks that are due. */
void collection_catch_up(void);

/* As they were when the last collection ended, in bytes since the process started. */
struct collection_totals {
    uint64_t allocated;
    uint64_t reclaimed;
    uint64_t freed;
    size_t live_bytes;
    uint64_t pause_ns; /* of them all */
};

struct collection_totals collection_totals(void);
