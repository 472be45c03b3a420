/* The shapes that servers have while they wait for work. Each reports its footprint then. */
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "scenarios/scenario.h"
#include "scenarios/workers.h"

/* Posted by each worker when it has served. */
static sem_t *served;

static void prepare_to_count_workers(void) {
    served = map_shared(sizeof *served);
    sem_init(served, 1, 0);
}

static void fall_asleep(void) {
    sem_post(served);
    pause();
}

static void serve_as_process(size_t number) {
    uint64_t random = number;
    void *state = NULL;
    for (size_t count = 0; count < 300; count++)
        push_block(&state, filled_block(random_magnitude(&random, 4, 13)));
    fall_asleep();
}

/* A parent loads `parameter` MiB, and forks 50 workers that keep 400 KiB each. */
static void prefork(void) {
    enum { WORKERS = 50 };
    uint64_t random = 1;
    void *loaded = NULL;
    for (size_t count = 0; count < parameter * MIB / 200; count++)
        push_block(&loaded, filled_block(random_between(&random, 16, 384)));
    prepare_to_count_workers();
    start_processes(WORKERS, serve_as_process);
    for (size_t count = 0; count < WORKERS; count++)
        sem_wait(served);
    report_footprint();
}

static void *serve_as_thread(void *seed) {
    uint64_t random = (uintptr_t)seed;
    for (size_t request = 0; request < 4; request++) {
        void *parts = NULL;
        for (size_t count = 0; count < 256; count++)
            push_block(&parts, new_block(random_magnitude(&random, 4, 14)));
        free_list(parts);
    }
    fall_asleep();
    return NULL;
}

/* 400 threads have each served a few requests, one thread at a time, and hold nothing. */
static void sleeping_pool(void) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 256 * KIB);
    prepare_to_count_workers();
    for (uintptr_t number = 0; number < 400; number++) {
        pthread_t thread;
        if (pthread_create(&thread, &attributes, serve_as_thread, (void *)number) != 0) abort();
        sem_wait(served);
    }
    report_footprint();
}

/* Each of 3,000 connections has 10 KB of state, and a buffer of `parameter` KiB that has held one short message. */
static void sparse_buffers(void) {
    uint64_t random = 1;
    void *all = NULL;
    for (size_t connection = 0; connection < 3000; connection++) {
        push_block(&all, memset(first_byte_written(malloc(max_size(parameter, 1) * KIB)), 1, 100));
        for (size_t count = 0; count < 50; count++)
            push_block(&all, filled_block(random_between(&random, 16, 384)));
    }
    report_footprint();
}

/* Beside 100 MiB of data, three jobs each need 300 MiB for a moment. Then an event loop ticks over for `parameter`
 * seconds. */
static void after_peak(void) {
    uint64_t random = 1;
    void *data = new_block(100 * MIB);
    for (size_t job = 0; job < 3; job++)
        free(new_block(300 * MIB));
    for (size_t tick = 0; tick < 20 * parameter; tick++) {
        for (size_t event = 0; event < 2000; event++)
            free(new_block(random_magnitude(&random, 4, 12)));
        usleep(50000);
    }
    report_footprint();
    free(data);
}

/* A job that builds and drops 60 MiB has run several times in a row. Then come `parameter` seconds of small requests.
 */
static void after_loop(void) {
    for (size_t step = 0; step < 5 + 20 * parameter; step++) {
        void *list = NULL;
        for (size_t bytes = 0; bytes < (step < 5 ? 60 * MIB : 500 * KIB); bytes += 200)
            push_block(&list, new_block(200));
        free_list(list);
        if (step >= 5) usleep(50000);
    }
    report_footprint();
}

const struct scenario server_scenarios[] = {
    {"prefork", prefork},       {"sleeping-pool", sleeping_pool}, {"sparse-buffers", sparse_buffers},
    {"after-peak", after_peak}, {"after-loop", after_loop},       {0},
};
