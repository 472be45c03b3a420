/* Uses of a heap that are less common, and in which an allocator can be many times slower than it usually is. */
#include <malloc.h>

#include "scenarios/scenario.h"
#include "scenarios/workers.h"

#define TIMED_SECONDS 0.05

static double time_in_ns(size_t (*step)(void *context), void *context) {
    step(context);
    return ns_per_block(repeat_for(TIMED_SECONDS, step, context));
}

static size_t aligned_pairs(void *unused) {
    (void)unused;
    for (size_t count = 0; count < 16; count++)
        free(first_byte_written(aligned_alloc(2 * MIB, 8 * MIB)));
    return 16;
}

static void huge_aligned(void) {
    report("ns per block", time_in_ns(aligned_pairs, NULL));
}

enum { COLUMNS = 16, ROWS = 1000000 };

static size_t scale_rows(void *context) {
    uint32_t **columns = context;
    for (size_t row = 0; row < ROWS; row++) {
        for (size_t column = 0; column < COLUMNS; column++)
            columns[column][row] *= 3;
    }
    return COLUMNS * ROWS;
}

/* Columns that all start at the same place in a page compete for one set of each cache. */
static void lockstep(void) {
    uint32_t *columns[COLUMNS];
    for (size_t column = 0; column < COLUMNS; column++)
        columns[column] = new_block(ROWS * sizeof(uint32_t));
    report("ns per element", ns_per_block(repeat_for(TIMED_SECONDS, scale_rows, columns)));
}

static size_t small_pairs(void *unused) {
    (void)unused;
    for (size_t count = 0; count < 10000; count++)
        free(first_byte_written(malloc(48)));
    return 10000;
}

/* The blocks that are kept first use up whatever small ones the heap had from before. */
static double time_pairs_in_new_memory(void) {
    void *kept = NULL;
    for (size_t count = 0; count < 200000; count++)
        push_block(&kept, new_block(48));
    return time_in_ns(small_pairs, NULL);
}

/* 36 GiB that the program never touches. An allocator that does is stopped before it fills the machine. */
static void vast_heap(void) {
    enum { BLOCKS = 12 * 1024 };
    double before = time_pairs_in_new_memory();
    void **slots = map_slots(BLOCKS);
    for (size_t index = 0; index < BLOCKS; index++) {
        slots[index] = malloc(3 * MIB);
        if (!slots[index] || (index % 256 == 0 && resident_bytes() > GIB)) return;
    }
    double after = time_pairs_in_new_memory();
    report("ns per block", after);
    report("time after ÷ before", after / before);
}

/* `bytes` of small blocks, with a hole for every thousand. */
static void make_settled_heap(size_t bytes) {
    uint64_t random = 1;
    void *kept = NULL;
    void *holes = NULL;
    for (size_t total = 0, size = 0; total < bytes; total += size) {
        size = random_magnitude(&random, 4, 8);
        push_block(random_below(&random, 1000) ? &kept : &holes, new_block(size));
    }
    free_list(holes);
}

static size_t trim(void *unused) {
    (void)unused;
    malloc_trim(0);
    return 1;
}

static void idle_trim(void) {
    make_settled_heap(128 * MIB);
    report("µs per trim", time_in_ns(trim, NULL) / 1e3);
}

static size_t serve_and_trim(void *random) {
    void *parts = NULL;
    push_block(&parts, filled_block(16 * KIB));
    for (size_t count = 0; count < 40; count++)
        push_block(&parts, filled_block(random_between(random, 16, KIB)));
    free_list(parts);
    return trim(NULL);
}

static void trim_each_request(void) {
    uint64_t random = 1;
    make_settled_heap(32 * MIB);
    report("µs per request", time_in_ns(serve_and_trim, &random) / 1e3);
}

const struct scenario corner_scenarios[] = {
    {"huge-aligned", huge_aligned}, {"lockstep", lockstep},           {"vast-heap", vast_heap},
    {"idle-trim", idle_trim},       {"trim-each", trim_each_request}, {0},
};
