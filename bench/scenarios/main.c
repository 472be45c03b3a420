/* scenarios NAME [NUMBER] */
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "pacmalloc.h"
#include "scenarios/scenario.h"

#pragma weak pac_get_stats

size_t parameter;

double seconds_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

void report(const char *figure, double value) {
    printf("figure: %s = %f\n", figure, value);
}

void report_locks(size_t calls) {
    if (!pac_get_stats) return;
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    report("locks per 1000 calls", 1000.0 * (double)stats.locks_taken / (double)calls);
}

void **map_slots(size_t count) {
    void *slots = mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slots == MAP_FAILED) abort();
    return slots;
}

void unmap_slots(void **slots, size_t count) {
    munmap(slots, count * sizeof(void *));
}

int main(int argc, char **argv) {
    const struct scenario *tables[] = {overhead_scenarios, workload_scenarios, footprint_scenarios, growth_scenarios};
    if (argc > 2) parameter = strtoul(argv[2], NULL, 10);
    for (size_t table = 0; argc > 1 && table < sizeof tables / sizeof tables[0]; table++) {
        for (const struct scenario *scenario = tables[table]; scenario->name; scenario++) {
            if (strcmp(scenario->name, argv[1]) != 0) continue;
            scenario->run();
            return 0;
        }
    }
    fputs("usage: scenarios NAME [NUMBER]\n", stderr);
    return 2;
}
