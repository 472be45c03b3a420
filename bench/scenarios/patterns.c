/* Ways in which programs commonly use a heap, on `parameter` threads that share no block. Each runs for a set time
 * after a warm-up, so that it measures the steady state, and takes as long on a slow allocator as on a fast one. */
#include <pthread.h>

#include "base/compiler.h"
#include "observers/observer.h"
#include "scenarios/scenario.h"
#include "scenarios/workers.h"

#pragma weak observer_begin

#define WARM_UP_SECONDS 0.03
#define TIMED_SECONDS 0.2

enum { THREAD_MAX = 256, CACHE_VALUES = 100 * MIB / ((256 + 2 * KIB) / 2) };

struct worker {
    uint64_t random;
    void **slots; /* CACHE_VALUES of them, which is the most that any pattern needs */
};

/* A program fills in a block's header, and reaches each of its pages. At the same place in each, the writes would
 * evict one another from the cache, and that cost would hide the allocator's. */
static void *used(void *block, size_t size) {
    if (!block) abort();
    char *bytes = memset(block, 1, min_size(size, 256));
    for (size_t page = 1; page * 4 * KIB < size; page++)
        bytes[min_size(page * 4 * KIB + page * CACHE_LINE % (4 * KIB), size - 1)] = 1;
    bytes[size - 1] = 1;
    return block;
}

static void *used_block(size_t size) {
    return used(malloc(size), size);
}

static size_t free_slots(struct worker *worker, size_t count) {
    for (size_t index = 0; index < count; index++)
        free(worker->slots[index]);
    return count;
}

static size_t request_with_buffers(void *context) {
    struct worker *worker = context;
    size_t count = random_between(&worker->random, 200, 500);
    for (size_t index = 0; index < count; index++)
        worker->slots[index] = used_block(random_magnitude(&worker->random, 10, 16));
    return free_slots(worker, count);
}

/* The first step fills the cache. */
static size_t replace_cached_values(void *context) {
    struct worker *worker = context;
    bool is_empty = !worker->slots[0];
    size_t count = is_empty ? CACHE_VALUES : 1000;
    for (size_t index = 0; index < count; index++) {
        void **slot = &worker->slots[is_empty ? index : random_below(&worker->random, CACHE_VALUES)];
        free(*slot);
        *slot = used_block(random_between(&worker->random, 256, 2 * KIB));
    }
    return count;
}

static size_t replace_aligned_objects(void *context) {
    enum { LIVE = 1000 };
    struct worker *worker = context;
    for (size_t count = 0; count < LIVE; count++) {
        void **slot = &worker->slots[random_below(&worker->random, LIVE)];
        size_t size = 64 * random_between(&worker->random, 1, 8 * KIB / 64);
        free(*slot);
        *slot = used(aligned_alloc(64, size), size);
    }
    return LIVE;
}

static size_t transfer_through_buffers(void *context) {
    enum { TRANSFERS = 100 };
    struct worker *worker = context;
    for (size_t count = 0; count < TRANSFERS; count++)
        free(used_block(random_magnitude(&worker->random, 16, 20)));
    return TRANSFERS;
}

static char *doubled_as_in_cpp(char *vector, size_t size) {
    char *grown = malloc(2 * size);
    if (!grown) abort();
    memcpy(grown, vector, size);
    free(vector);
    return grown;
}

/* Each vector stops at a size of its own, and lives a while. Half grow as std::vector does, and half by realloc. */
static size_t grow_vectors(void *context) {
    enum { LIVE = 32 };
    struct worker *worker = context;
    size_t blocks = LIVE;
    for (size_t index = 0; index < LIVE; index++) {
        size_t final_size = bit((unsigned)random_between(&worker->random, 6, 16));
        char *vector = used_block(16);
        for (size_t size = 16; size < final_size; size *= 2, blocks++) {
            vector = index % 2 ? realloc(vector, 2 * size) : doubled_as_in_cpp(vector, size);
            if (!vector) abort();
            used(vector + size, size);
        }
        free(worker->slots[index]);
        worker->slots[index] = vector;
    }
    return blocks;
}

enum { TASK_BLOCKS = 200 };

/* Leaves one block as its result. */
static void *do_task(void *context) {
    struct worker *worker = context;
    for (size_t index = 0; index < TASK_BLOCKS; index++)
        worker->slots[index] = used_block(random_magnitude(&worker->random, 4, 12));
    free_slots(worker, TASK_BLOCKS - 1);
    return worker->slots[TASK_BLOCKS - 1];
}

static size_t start_thread_for_task(void *context) {
    pthread_t thread;
    void *result = NULL;
    if (pthread_create(&thread, NULL, do_task, context) != 0 || pthread_join(thread, &result) != 0) abort();
    free(result);
    return TASK_BLOCKS;
}

static size_t request_with_nodes(void *context) {
    enum { NODES = 20000 };
    struct worker *worker = context;
    void *list = NULL;
    for (size_t count = 0; count < NODES; count++)
        push_block(&list, filled_block(8 * random_between(&worker->random, 2, 16)));
    free_list(list);
    return NODES;
}

/* Of `second_parameter` bytes. No program does so little else, so this is the hardest on the heap's locks. */
static size_t burst_of_one_size(void *context) {
    struct worker *worker = context;
    size_t size = max_size(second_parameter, 1);
    size_t count = clamp_size(512 * KIB / size, 16, 10000);
    for (size_t index = 0; index < count; index++)
        worker->slots[index] = first_byte_written(malloc(size));
    return free_slots(worker, count);
}

static size_t (*pattern_step)(void *worker);
static pthread_barrier_t together;
static struct timing timings[THREAD_MAX];

/* No thread ends, which is not part of the steady state, before the first has reported. */
static void follow_pattern(size_t number) {
    struct worker worker = {.random = number + 1, .slots = map_slots(CACHE_VALUES)};
    pattern_step(&worker);
    repeat_for(WARM_UP_SECONDS, pattern_step, &worker);
    pthread_barrier_wait(&together);
    if (number == 0 && observer_begin) observer_begin();
    pthread_barrier_wait(&together);
    timings[number] = repeat_for(TIMED_SECONDS, pattern_step, &worker);
    pthread_barrier_wait(&together);
    if (number == 0) {
        struct timing all = {0};
        for (size_t each = 0; each < parameter; each++) {
            all.seconds += timings[each].seconds;
            all.blocks += timings[each].blocks;
        }
        report_observed(2 * all.blocks);
        report("ns per block", ns_per_block(all));
    }
    pthread_barrier_wait(&together);
}

/* One thread means the main one, as allocators have short cuts for a process that has no other. */
static void run_pattern(size_t (*step)(void *worker)) {
    pattern_step = step;
    parameter = clamp_size(parameter, 1, THREAD_MAX);
    pthread_barrier_init(&together, NULL, (unsigned)parameter);
    if (parameter == 1) {
        follow_pattern(0);
    } else {
        run_workers(parameter, follow_pattern);
    }
}

static void request_buffers(void) {
    run_pattern(request_with_buffers);
}

static void value_cache(void) {
    run_pattern(replace_cached_values);
}

static void aligned_objects(void) {
    run_pattern(replace_aligned_objects);
}

static void io_buffer(void) {
    run_pattern(transfer_through_buffers);
}

static void vectors(void) {
    run_pattern(grow_vectors);
}

static void short_threads(void) {
    run_pattern(start_thread_for_task);
}

static void request_nodes(void) {
    run_pattern(request_with_nodes);
}

static void steady_bursts(void) {
    run_pattern(burst_of_one_size);
}

const struct scenario pattern_scenarios[] = {
    {"request-buffers", request_buffers},
    {"value-cache", value_cache},
    {"aligned-objects", aligned_objects},
    {"io-buffer", io_buffer},
    {"vectors", vectors},
    {"short-threads", short_threads},
    {"request-nodes", request_nodes},
    {"steady-bursts", steady_bursts},
    {0},
};
