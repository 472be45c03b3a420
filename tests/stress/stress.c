/* A seeded multithreaded stress: short-lived threads make random calls, pass blocks to each other, and check every
 * byte and every heap structure. scripts/stress runs it. */
#include <getopt.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <valgrind/valgrind.h>

#include "pacmalloc.h"
#include "stress/planted.h"
#include "support/model.h"
#include "support/process.h"
#include "support/random.h"

/* The sanitizers bring a malloc of their own, so under them the heap is called by its own names. */
#ifndef CALLS
#define CALLS calls_of_process
#endif

#define OWN_SLOTS 2048
#define SHARED_SLOTS 1024
#define SPARSE_SLOTS 64
#define SPARSE_BYTES 256
#define STEPS_PER_PHASE 4096
#define PHASES_PER_ROUND 8

/* RSS is flat if the mean of the run's last quarter is within this much of the second quarter's. */
#define FLAT_SECONDS_MIN 60
#define FLAT_FACTOR 1.1

static struct {
    long seconds;
    long threads;
    long seed;
    const char *planted;
} options = {10, 4, 1, NULL};

static struct {
    pthread_mutex_t lock;
    struct slot slots[SHARED_SLOTS];
    size_t steps;
} shared = {.lock = PTHREAD_MUTEX_INITIALIZER};

static size_t round_number;
static double deadline;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void swap_with_shared(struct slot *slot, size_t index) {
    pthread_mutex_lock(&shared.lock);
    struct slot other = shared.slots[index];
    shared.slots[index] = *slot;
    pthread_mutex_unlock(&shared.lock);
    *slot = other;
}

/* A phase either mixes sizes, or keeps to one so that its lists overflow. Now and then a block is far larger. Or it
 * mixes long blocks and hardly touches them, so that shards grow and shrink all the time, and race to do so. */
static void run_phase(struct model *model, struct slot *slots, uint64_t *random) {
    bool is_sparse = random_below(random, 3) == 0;
    unsigned size_bits = is_sparse ? 23 : (unsigned)random_between(random, 6, 16);
    size_t only_size = !is_sparse && random_below(random, 3) == 0 ? model_size(random, size_bits) : 0;
    size_t slot_count = is_sparse ? SPARSE_SLOTS : OWN_SLOTS;
    model->touched_max = is_sparse ? SPARSE_BYTES : 0;
    size_t steps = 0;
    for (; steps < STEPS_PER_PHASE && (steps % 256 != 255 || now() < deadline); steps++) {
        struct slot *slot = &slots[only_size ? steps % OWN_SLOTS : random_below(random, slot_count)];
        size_t size = only_size ? only_size : model_size(random, random_below(random, 512) == 0 ? 23 : size_bits);
        model_step(model, slot, random_next(random), size);
        if (random_below(random, 8) == 0) swap_with_shared(slot, random_below(random, SHARED_SLOTS));
    }
    pthread_mutex_lock(&shared.lock);
    shared.steps += steps;
    pthread_mutex_unlock(&shared.lock);
}

static void work(size_t number) {
    uint64_t random = (uint64_t)options.seed << 44 ^ round_number << 12 ^ number;
    struct model model = {.calls = &CALLS};
    struct slot slots[OWN_SLOTS] = {{0}};
    for (size_t phase = 0; phase < PHASES_PER_ROUND; phase++) {
        run_phase(&model, slots, &random);
        struct pac_stats stats;
        if (random_below(&random, 4) == 0) model_check_heap();
        if (random_below(&random, 4) == 0) pac_get_stats(&stats, sizeof stats);
        /* Trimming would hide a rise in RSS, so only the first rounds do it. */
        if (random_below(&random, 16) == 0 && round_number < 16) pac_trim();
    }
    for (size_t index = 0; index < OWN_SLOTS; index++)
        model_free(&model, &slots[index]);
}

static size_t live_bytes(void) {
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    return stats.live_bytes;
}

static bool pacmalloc_serves_calls(void) {
    size_t before = live_bytes();
    void *block = CALLS.malloc(MIB);
    bool is_counted = live_bytes() >= before + MIB;
    CALLS.free(block);
    return is_counted;
}

static long number_argument(const char *name, long least, long most) {
    char *end = NULL;
    long value = strtol(optarg, &end, 10);
    if (end != optarg && !*end && value >= least && value <= most) return value;
    fprintf(stderr, "stress: --%s takes a whole number from %ld to %ld, not \"%s\"\n", name, least, most, optarg);
    exit(2);
}

static void parse_arguments(int argc, char **argv) {
    static const struct option known[] = {{"seconds", required_argument, NULL, 'd'},
                                          {"threads", required_argument, NULL, 't'},
                                          {"seed", required_argument, NULL, 's'},
                                          {"plant", required_argument, NULL, 'p'},
                                          {0}};
    for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (letter == 'd') options.seconds = number_argument("seconds", 1, 1000000);
        if (letter == 't') options.threads = number_argument("threads", 1, 256);
        if (letter == 's') options.seed = number_argument("seed", 0, 1000000);
        if (letter == 'p') options.planted = optarg;
        if (letter == '?') exit(2);
    }
    if (optind == argc) return;
    fprintf(stderr, "stress: unexpected argument \"%s\"\n", argv[optind]);
    exit(2);
}

/* Fills in the mean RSS of each quarter of the run, in MiB. */
static void run_rounds(double resident[4]) {
    size_t samples[4] = {0};
    double start = now();
    deadline = start + (double)options.seconds;
    for (size_t quarter = 0; quarter < 4; quarter = (size_t)(4 * (now() - start) / (deadline - start))) {
        run_threads((size_t)options.threads, work);
        round_number++;
        resident[quarter] += ((double)resident_bytes() / MIB - resident[quarter]) / (double)++samples[quarter];
    }
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv);
    if (!pacmalloc_serves_calls()) {
        fputs("stress: malloc is not pacmalloc's\n", stderr);
        return 3;
    }
    if (options.planted) plant_bug(options.planted, &CALLS);
    model_set_up();
    double resident[4] = {0};
    run_rounds(resident);
    for (size_t index = 0; index < SHARED_SLOTS; index++)
        model_free(&(struct model){.calls = &CALLS}, &shared.slots[index]);
    model_check_heap();

    printf("stress: pacmalloc served %zu calls on %zu threads (seed %ld)\n", shared.steps,
           round_number * (size_t)options.threads, options.seed);
    if (options.seconds < FLAT_SECONDS_MIN || RUNNING_ON_VALGRIND || CALLS.malloc != malloc) return 0;
    bool is_flat = resident[3] <= resident[1] * FLAT_FACTOR;
    printf("stress: mean RSS by quarter: %.1f, %.1f, %.1f, %.1f MiB (%s)\n", resident[0], resident[1], resident[2],
           resident[3], is_flat ? "flat" : "rising");
    return is_flat ? 0 : 1;
}
