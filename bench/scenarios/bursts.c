/* A burst allocates `second_parameter` blocks of `parameter` bytes, and then frees them. A burst of one is a pair.
 * Size 0 stands for sizes from 16 to 272 bytes. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "scenarios/scenario.h"
#include "scenarios/workers.h"

/* Time comes in slices, and a figure is their median, which an interruption does not move. */
#define SLICE_SECONDS 0.0015
enum { SLICES = 11 };

/* Blocks: enough to hide the look at the clock that follows a step. */
enum { STEP_LEAST = 256 };

static size_t burst_length(void) {
    return max_size(second_parameter, 1);
}

static size_t run_bursts(void *context) {
    void **slots = context;
    size_t length = burst_length();
    size_t size = parameter;
    uint64_t random = 1;
    size_t blocks = 0;
    for (; blocks < STEP_LEAST; blocks += length) {
        for (size_t index = 0; index < length; index++)
            slots[index] = first_byte_written(malloc(size ? size : random_between(&random, 16, 272)));
        for (size_t index = 0; index < length; index++)
            free(slots[index]);
    }
    return blocks;
}

static void **warmed_up_slots(void) {
    void **slots = map_slots(burst_length());
    run_bursts(slots);
    repeat_for(SLICE_SECONDS, run_bursts, slots);
    return slots;
}

static double time_slice(void **slots) {
    return ns_per_block(repeat_for(SLICE_SECONDS, run_bursts, slots));
}

/* A long burst overruns its slice, and is timed only three times. */
static void burst(void) {
    void **slots = warmed_up_slots();
    double times[SLICES];
    size_t count = 0;
    for (double end = seconds_now() + SLICES * SLICE_SECONDS; count < 3 || (count < SLICES && seconds_now() < end);)
        times[count++] = time_slice(slots);
    report("ns per block", median(times, count));
}

/* Two teams of two take slices in turn, on the same two processors, and so meet the same noise. */
enum team { THREADS, PROCESSES, TEAMS };
static struct {
    pthread_barrier_t change_over;
    atomic_size_t arrivals[TEAMS];
    double times[TEAMS][SLICES][2];
} * match;

static void play(enum team team, size_t member) {
    pin_thread(member);
    void **slots = warmed_up_slots();
    for (size_t turn = 0; turn < TEAMS * SLICES; turn++) {
        pthread_barrier_wait(&match->change_over);
        if (turn % TEAMS != team) continue;
        size_t slice = turn / TEAMS;
        for (match->arrivals[team]++; match->arrivals[team] < 2 * (slice + 1);)
            sched_yield();
        match->times[team][slice][member] = time_slice(slots);
    }
    pthread_barrier_wait(&match->change_over);
}

static size_t process_number;

static void play_in_this_process(size_t thread) {
    play(process_number == 2 ? THREADS : PROCESSES, process_number == 2 ? thread : process_number);
}

/* A lone player is a second thread too, so that it gets no short cut that the other team lacks. */
static void start_players(size_t number) {
    process_number = number;
    run_threads(number == 2 ? 2 : 1, play_in_this_process);
}

static void threads_against_processes(void) {
    match = map_shared(sizeof *match);
    pthread_barrierattr_t attributes;
    pthread_barrierattr_init(&attributes);
    pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(&match->change_over, &attributes, 2 * TEAMS);
    start_processes(3, start_players);
    await_processes();

    double times[SLICES];
    double ratios[SLICES];
    for (size_t slice = 0; slice < SLICES; slice++) {
        const double *threads = match->times[THREADS][slice];
        const double *processes = match->times[PROCESSES][slice];
        times[slice] = (threads[0] + threads[1]) / 2;
        ratios[slice] = (threads[0] + threads[1]) / (processes[0] + processes[1]);
    }
    report("ns per block", median(times, SLICES));
    report("threads ÷ processes", median(ratios, SLICES));
}

const struct scenario burst_scenarios[] = {{"burst", burst}, {"apart", threads_against_processes}, {0}};
