/* scenarios NAME [NUMBER [NUMBER]] */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "observers/observer.h"
#include "pacmalloc.h"
#include "scenarios/scenario.h"

#pragma weak pac_get_stats
#pragma weak observer_report

size_t parameter;
size_t second_parameter;

double seconds_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

void report(const char *figure, double value) {
    printf("figure: %s = %f\n", figure, value);
}

void report_observed(size_t calls) {
    if (observer_report) observer_report(calls);
}

void report_locks(size_t calls) {
    report_observed(calls);
    if (!pac_get_stats) return;
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    report("locks per 1000 calls", 1000.0 * (double)stats.locks_taken / (double)calls);
}

/* The harness opens the pipe when it finds a reader there, and closes it when it has measured. */
void report_footprint(void) {
    size_t resident = resident_bytes();
    const char *path = getenv("BENCH_METER");
    if (path) {
        char byte = 0;
        int meter = open(path, O_RDONLY);
        if (meter < 0 || read(meter, &byte, 1) != 0) abort();
        close(meter);
    }
    report("RSS MiB", (double)resident / MIB);
}

void **map_slots(size_t count) {
    void *slots = mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slots == MAP_FAILED) abort();
    return slots;
}

void unmap_slots(void **slots, size_t count) {
    munmap(slots, count * sizeof(void *));
}

static const struct scenario *const tables[] = {
    overhead_scenarios, workload_scenarios,  pattern_scenarios, burst_scenarios,  neighbour_scenarios,
    corner_scenarios,   footprint_scenarios, server_scenarios,  growth_scenarios, NULL,
};

static int show_usage(void) {
    fputs("usage: scenarios NAME [NUMBER [NUMBER]], with one of these names:\n", stderr);
    for (size_t table = 0; tables[table]; table++) {
        for (const struct scenario *scenario = tables[table]; scenario->name; scenario++)
            fprintf(stderr, " %s", scenario->name);
        fputs("\n", stderr);
    }
    return 2;
}

int main(int argc, char **argv) {
    if (argc > 2) parameter = strtoul(argv[2], NULL, 10);
    if (argc > 3) second_parameter = strtoul(argv[3], NULL, 10);
    for (size_t table = 0; argc > 1 && tables[table]; table++) {
        for (const struct scenario *scenario = tables[table]; scenario->name; scenario++) {
            if (strcmp(scenario->name, argv[1]) != 0) continue;
            scenario->run();
            return 0;
        }
    }
    return show_usage();
}
