/* What a thread suffers from another with which it shares no block. */
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/compiler.h"
#include "scenarios/scenario.h"
#include "scenarios/workers.h"

static pthread_barrier_t together;

enum { HELD = 4096, TURNOVERS = 100 };
static void *held[2][HELD];

/* The threads shrink and grow in step, as two workers do under one load. */
static void shrink_and_grow(size_t number) {
    uint64_t random = number + 1;
    void **own = held[number];
    for (size_t turnover = 0; turnover < TURNOVERS; turnover++) {
        size_t dropped = turnover ? HELD / 2 : 0;
        for (size_t left = HELD; left > HELD - dropped; left--) {
            void **victim = &own[random_below(&random, left)];
            free(*victim);
            *victim = own[left - 1];
        }
        pthread_barrier_wait(&together);
        for (size_t index = dropped; index < HELD; index++)
            own[index] = filled_block(parameter);
        pthread_barrier_wait(&together);
    }
}

static bool meet_in_a_line(const char *one, const char *other) {
    uintptr_t lower_end = min_size((uintptr_t)one, (uintptr_t)other) + parameter - 1;
    return lower_end / CACHE_LINE == max_size((uintptr_t)one, (uintptr_t)other) / CACHE_LINE;
}

/* With blocks of `parameter` bytes. */
static void shared_lines(void) {
    parameter = max_size(parameter, 1);
    pthread_barrier_init(&together, NULL, 2);
    run_threads(2, shrink_and_grow);
    size_t sharing = 0;
    for (size_t index = 0; index < HELD; index++) {
        size_t other = 0;
        while (other < HELD && !meet_in_a_line(held[0][index], held[1][other]))
            other++;
        sharing += other < HELD;
    }
    report("% of blocks in a line with the other thread's", 100.0 * (double)sharing / HELD);
}

static atomic_bool is_over;

/* Big enough to overflow a thread's caches. Returns the seconds that its slowest 16 calls in a row took. */
static double serve_request(uint64_t *random) {
    enum { BLOCKS = 4096, CALLS_TIMED = 16 };
    void *blocks[BLOCKS];
    double worst = 0;
    double last = seconds_now();
    for (size_t call = 0; call < 2 * BLOCKS; call++) {
        if (call < BLOCKS) {
            blocks[call] = first_byte_written(malloc(random_magnitude(random, 4, 13)));
        } else {
            free(blocks[call - BLOCKS]);
        }
        if (call % CALLS_TIMED != CALLS_TIMED - 1) continue;
        double now = seconds_now();
        if (now - last > worst) worst = now - last;
        last = now;
    }
    return worst;
}

/* Starts when it has warmed up and the other threads are ready, and ends after that time or when it is told to. */
static void serve_and_report(double seconds) {
    uint64_t random = 1;
    double worst = 0;
    for (size_t request = 0; request < 3; request++)
        serve_request(&random);
    pthread_barrier_wait(&together);
    double end = seconds_now() + seconds;
    do {
        double stall = serve_request(&random);
        if (stall > worst) worst = stall;
    } while (!is_over && seconds_now() < end);
    is_over = true;
    report("worst stall ms", worst * 1e3);
}

static void release_or_serve(size_t number) {
    pin_thread(number);
    if (number == 0) {
        serve_and_report(60);
        return;
    }
    void *kept = NULL;
    void *released = NULL;
    for (size_t count = 0; count < 3000; count++)
        push_block(count % 6 ? &released : &kept, new_block(256 * KIB));
    pthread_barrier_wait(&together);
    free_list(released);
    malloc_trim(0);
    is_over = true;
}

/* One thread frees and trims 625 MiB. */
static void release_stall(void) {
    pthread_barrier_init(&together, NULL, 2);
    run_threads(2, release_or_serve);
}

enum { FOREGROUND, BACKGROUND, COMPETITOR, ROLES };

static void play_role(size_t role) {
    pin_thread(role != FOREGROUND);
    if (role == FOREGROUND) {
        serve_and_report(0.7);
        return;
    }
    uint64_t random = 2;
    if (role == BACKGROUND) serve_request(&random);
    pthread_barrier_wait(&together);
    if (role == BACKGROUND && setpriority(PRIO_PROCESS, (id_t)gettid(), 19) != 0) abort();
    while (!is_over) {
        if (role == BACKGROUND) serve_request(&random);
    }
}

/* A thread at nice 19 competes for its processor, and so is often preempted for long, perhaps with a lock in hand. */
static void priority_stall(void) {
    pthread_barrier_init(&together, NULL, ROLES);
    run_threads(ROLES, play_role);
}

const struct scenario neighbour_scenarios[] = {
    {"shared-lines", shared_lines},
    {"release-stall", release_stall},
    {"priority-stall", priority_stall},
    {0},
};
