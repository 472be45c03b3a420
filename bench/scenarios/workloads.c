/* Synthetic programs that do little but allocate, each in the pattern of one kind of server. */
#include <semaphore.h>

#include "scenarios/scenario.h"
#include "scenarios/workers.h"

/* Each generation of workers inherits the sessions of the last, and so frees what other threads allocated. */
enum { WORKERS = 4, SESSIONS = 20000, GENERATIONS = 15, REQUESTS = 200000 };
static void **sessions;
static size_t generation;

static void serve(size_t worker) {
    uint64_t random = generation * WORKERS + worker;
    void **own = sessions + (worker + generation) % WORKERS * SESSIONS;
    for (size_t request = 0; request < REQUESTS; request++)
        replace_block(&own[random_below(&random, SESSIONS)], random_between(&random, 8, 1000));
}

static void server(void) {
    sessions = map_slots(WORKERS * SESSIONS);
    for (generation = 0; generation < GENERATIONS; generation++)
        run_workers(WORKERS, serve);
    report_locks(2 * WORKERS * GENERATIONS * REQUESTS);
}

/* One thread only allocates, and the other only frees. */
enum { PARCELS = 16, PARCEL_SIZE = 2048, PARCELS_SENT = 3000 };
static struct {
    sem_t full;
    sem_t empty;
    void *parcels[PARCELS][PARCEL_SIZE];
} queue;

static void produce_or_consume(size_t role) {
    bool is_producer = role == 0;
    uint64_t random = 1;
    for (size_t number = 0; number < PARCELS_SENT; number++) {
        sem_wait(is_producer ? &queue.empty : &queue.full);
        void **parcel = queue.parcels[number % PARCELS];
        for (size_t index = 0; index < PARCEL_SIZE; index++) {
            if (is_producer) {
                parcel[index] = new_block(random_magnitude(&random, 4, 9));
            } else {
                if (*(char *)parcel[index] != 1) abort();
                free(parcel[index]);
            }
        }
        sem_post(is_producer ? &queue.full : &queue.empty);
    }
}

static void pipeline(void) {
    sem_init(&queue.full, 0, 0);
    sem_init(&queue.empty, 0, PARCELS);
    run_workers(2, produce_or_consume);
    report_locks(2 * PARCELS_SENT * PARCEL_SIZE);
}

/* Sizes up to 16 KiB. Most blocks die young, and some are resized. */
enum { MIXERS = 2, OLD_SLOTS = 10000, YOUNG_SLOTS = 100, MIXER_STEPS = 6000000 };

static void mix(size_t number) {
    uint64_t random = number;
    void **slots = map_slots(OLD_SLOTS);
    for (size_t step = 0; step < MIXER_STEPS; step++) {
        void **slot = &slots[random_below(&random, step % 4 == 0 ? OLD_SLOTS : YOUNG_SLOTS)];
        size_t size = random_magnitude(&random, 3, 14);
        if (step % 31 == 0) {
            *slot = touched(realloc(*slot, size), size);
        } else {
            replace_block(slot, size);
        }
    }
}

static void mixed(void) {
    run_workers(MIXERS, mix);
    report_locks(2 * MIXERS * MIXER_STEPS);
}

/* Buffers of 64 KiB to 32 MiB. */
enum { BUFFERS = 24, BUFFER_STEPS = 1000 };

static void buffers(void) {
    uint64_t random = 1;
    void *slots[BUFFERS] = {0};
    for (size_t step = 0; step < BUFFER_STEPS; step++)
        replace_block(&slots[random_below(&random, BUFFERS)], random_magnitude(&random, 16, 25));
    report_locks(2 * BUFFER_STEPS);
}

const struct scenario workload_scenarios[] = {
    {"server", server}, {"pipeline", pipeline}, {"mixed", mixed}, {"buffers", buffers}, {0},
};
