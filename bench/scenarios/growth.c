/* How the cost of a call changes with the size of the heap and the number of threads. */
#include "scenarios/scenario.h"
#include "scenarios/workers.h"

/* One block in 16 is above 1 KiB. */
static size_t typical_size(uint64_t *random) {
    return random_below(random, 16) ? random_magnitude(random, 4, 10) : random_magnitude(random, 10, 14);
}

enum { WORKING_SET = 4000, STEPS = 6400000 };

static void churn(size_t seed, size_t steps) {
    uint64_t random = seed;
    void *slots[WORKING_SET] = {0};
    for (size_t step = 0; step < steps; step++)
        replace_block(&slots[random_below(&random, WORKING_SET)], typical_size(&random));
    for (size_t index = 0; index < WORKING_SET; index++)
        free(slots[index]);
}

static void report_time_per_call(double start) {
    report("ns per call", (seconds_now() - start) * 1e9 / (2 * STEPS));
}

/* The working set stays the same, so that the allocator is measured and not the cache. Around it lie `parameter` MiB
 * of live blocks, and a hole for every eight of them. */
static void live_heap(void) {
    size_t count = parameter * MIB / 600;
    uint64_t random = 1;
    void **slots = map_slots(count);
    for (size_t index = 0; index < count; index++)
        slots[index] = new_block(typical_size(&random));
    for (size_t index = 0; index < count; index += 9)
        free(slots[index]);
    double start = seconds_now();
    churn(2, STEPS);
    report_time_per_call(start);
}

static void do_share(size_t number) {
    churn(number, STEPS / parameter);
}

/* The same total work, shared by `parameter` threads. */
static void threads(void) {
    double start = seconds_now();
    run_workers(parameter, do_share);
    report_time_per_call(start);
    report_locks(2 * STEPS);
}

/* Nanoseconds; the last bucket takes all that is longer. */
enum { BUCKETS = 1000000, TIMED_SLOTS = 100000, TIMED_STEPS = 2000000 };
static uint32_t histogram[BUCKETS];

static double note_call(double start) {
    double end = seconds_now();
    histogram[min_size((size_t)((end - start) * 1e9), BUCKETS - 1)]++;
    return end;
}

static double percentile(double share) {
    size_t bucket = 0;
    for (size_t seen = 0; (double)(seen += histogram[bucket]) < share * 2 * TIMED_STEPS;)
        bucket++;
    return (double)bucket;
}

/* From an empty heap to about 60 MiB and on, with the clock's own time included. */
static void latency(void) {
    uint64_t random = 1;
    void **slots = map_slots(TIMED_SLOTS);
    for (size_t step = 0; step < TIMED_STEPS; step++) {
        void **slot = &slots[random_below(&random, TIMED_SLOTS)];
        void *old = *slot;
        size_t size = typical_size(&random);
        double start = seconds_now();
        free(old);
        start = note_call(start);
        *slot = malloc(size);
        note_call(start);
        touched(*slot, size);
    }
    report("99.9th percentile ns", percentile(0.999));
}

const struct scenario growth_scenarios[] = {{"live-heap", live_heap}, {"threads", threads}, {"latency", latency}, {0}};
