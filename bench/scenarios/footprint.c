/* Patterns on which allocators are known to waste memory, or time on memory. Each reports the RSS that it ends with. */
#include <malloc.h>
#include <pthread.h>

#include "scenarios/scenario.h"

#define LIVE_BYTES (256 * MIB)

static pthread_barrier_t barrier;

/* Every thread stays alive, and makes no call, while the first one measures. */
static void report_footprint_together(size_t number) {
    pthread_barrier_wait(&barrier);
    if (number == 0) report_footprint();
    pthread_barrier_wait(&barrier);
}

static void run_together(size_t count, void (*work)(size_t number)) {
    pthread_barrier_init(&barrier, NULL, (unsigned)count);
    run_threads(count, work);
}

/* Blocks linked through their first words. */
static void *make_list(size_t bytes, size_t least, size_t most) {
    uint64_t random = 1;
    void *list = NULL;
    for (size_t total = 0, size = 0; total < bytes; total += size) {
        size = random_between(&random, least, most);
        push_block(&list, new_block(size));
    }
    return list;
}

static void fill_and_free(size_t number) {
    void *list = make_list(128 * MIB, 16, 3000);
    pthread_barrier_wait(&barrier);
    free_list(list);
    report_footprint_together(number);
}

static void idle(void) {
    run_together(4, fill_and_free);
}

static void fill_and_free_at_random(size_t number) {
    enum { COUNT = 128 * MIB / 1508 };
    uint64_t random = number;
    void **slots = map_slots(COUNT);
    for (size_t index = 0; index < COUNT; index++)
        slots[index] = new_block(random_between(&random, 16, 3000));
    pthread_barrier_wait(&barrier);
    for (size_t left = COUNT; left > 0; left--) {
        size_t index = random_below(&random, left);
        free(slots[index]);
        slots[index] = slots[left - 1];
    }
    unmap_slots(slots, COUNT);
    report_footprint_together(number);
}

static void idle_shuffled(void) {
    run_together(4, fill_and_free_at_random);
}

static void hold_a_few(size_t number) {
    for (size_t size = 16; size <= 2 * KIB; size *= 2)
        new_block(size);
    report_footprint_together(number);
}

static void quiet_threads(void) {
    run_together(1000, hold_a_few);
}

static void sleep_or_take_over(size_t number) {
    static void *list;
    if (number == 1) list = make_list(LIVE_BYTES, 16, 3000);
    pthread_barrier_wait(&barrier);
    if (number == 0) {
        free_list(list);
        list = make_list(LIVE_BYTES, 16, 3000);
    }
    report_footprint_together(number);
}

static void sleeper(void) {
    run_together(2, sleep_or_take_over);
}

static void replacement(void) {
    enum { COUNT = LIVE_BYTES / (201 * KIB / 2) };
    uint64_t random = 1;
    void **slots = map_slots(COUNT);
    for (size_t step = 0; step < 50 * COUNT; step++)
        replace_block(&slots[step < COUNT ? step : random_below(&random, COUNT)],
                      random_between(&random, KIB, 200 * KIB));
    report_footprint();
}

static void one_size(void) {
    make_list(LIVE_BYTES, parameter, parameter);
    report_footprint();
}

/* Each entry starts with its size. The least size rises from `parameter` bytes, and the cache turns over about twice
 * for each doubling. */
static void drift(void) {
    enum { CAPACITY = LIVE_BYTES / 100 };
    uint64_t random = 1;
    void **entries = map_slots(CAPACITY);
    size_t count = 0;
    size_t live = 0;
    for (size_t least = parameter; least * 5 / 3 <= 40000; least += least / 10) {
        for (size_t added = 0; added < LIVE_BYTES / 4 || live < LIVE_BYTES;) {
            while (live >= LIVE_BYTES) {
                size_t victim = random_below(&random, count);
                live -= *(size_t *)entries[victim];
                free(entries[victim]);
                entries[victim] = entries[--count];
            }
            size_t size = random_between(&random, least, least * 5 / 3);
            entries[count] = new_block(size);
            *(size_t *)entries[count++] = size;
            live += size;
            added += size;
        }
    }
    unmap_slots(entries, CAPACITY);
    report_footprint();
}

/* Each phase of a program makes small records of its own size, and keeps one in 20. */
static void small_drift(void) {
    uint64_t random = 1;
    void *kept = NULL;
    for (size_t size = 32; size <= 256; size += 16) {
        void *temporary = NULL;
        for (size_t total = 0; total < 32 * MIB; total += size)
            push_block(random_below(&random, 20) ? &temporary : &kept, filled_block(size));
        free_list(temporary);
    }
    report_footprint();
}

/* Too few survive to matter, but there is one in nearly every 2 MiB. */
static void survivors(void) {
    void *kept = NULL;
    void *temporary = NULL;
    for (size_t count = 0; count < 2 * LIVE_BYTES / 16000; count++)
        push_block(count % 100 ? &temporary : &kept, new_block(16000));
    free_list(temporary);
    malloc_trim(0);
    report_footprint();
}

/* An open-addressed table, sized for the worst case, that gets 500 entries. */
static void sparse_table(void) {
    enum { ENTRIES = GIB / sizeof(uint64_t) };
    uint64_t random = 1;
    uint64_t *table = calloc(ENTRIES, sizeof *table);
    if (!table) abort();
    for (size_t key = 1; key <= 500; key++)
        table[random_below(&random, ENTRIES)] = key;
    report_footprint();
    free(table);
}

/* For a run under an address-space limit: 64 MiB of small blocks, then as much in large ones, and then in a mapping of
 * the program's own. */
static void phases(void) {
    enum { SLOTS = 64 * MIB / sizeof(void *) };
    free_list(make_list(64 * MIB, 16, 3000));
    free_list(make_list(64 * MIB, 64 * KIB, 2 * MIB));
    unmap_slots(map_slots(SLOTS), SLOTS);
}

static void regrow(void) {
    char *buffers[2] = {NULL, NULL};
    for (size_t size = 4 * KIB; size <= 64 * MIB; size += 4 * KIB) {
        for (size_t index = 0; index < 2; index++) {
            buffers[index] = realloc(buffers[index], size);
            if (!buffers[index]) abort();
            buffers[index][size - 1] = 1;
        }
    }
    report_footprint();
}

static void sparse_calloc(void) {
    for (size_t round = 0; round < 200; round++) {
        char *table = calloc(256, MIB);
        if (!table || table[100 * MIB] != 0) abort();
        table[0] = table[100 * MIB] = table[200 * MIB] = 1;
        free(table);
    }
    report_footprint();
}

const struct scenario footprint_scenarios[] = {
    {"idle", idle},
    {"idle-shuffled", idle_shuffled},
    {"quiet-threads", quiet_threads},
    {"sleeper", sleeper},
    {"replacement", replacement},
    {"one-size", one_size},
    {"drift", drift},
    {"small-drift", small_drift},
    {"survivors", survivors},
    {"sparse-table", sparse_table},
    {"phases", phases},
    {"regrow", regrow},
    {"sparse-calloc", sparse_calloc},
    {0},
};
