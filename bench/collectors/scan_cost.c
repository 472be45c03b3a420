/* What the search for unaligned pointers costs, in marking time and in garbage that it keeps by mistake.
 *
 *   scan_cost [MIB [RUNS]]
 *
 * Each run is a fresh process, as the heap's random place decides which bytes look like pointers. It fills so many MiB
 * of live blocks with one kind of data, beside as much garbage, and collects. The blocks come from pac_gc_malloc, which
 * gets the aligned scan with no option and the full one under gc=collect. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "pacmalloc.h"
#include "support/random.h"

#define DEFAULT_MIB 64
#define DEFAULT_RUNS 9
#define RUNS_MAX 1000

/* Bytes, with the collector's one of padding. */
#define BLOCK_SIZE 256

/* Of which the quickest counts. */
#define TIMED_COLLECTIONS 3

enum content { POINTERS, PACKED, TEXT, DOUBLES, RANDOM, CONTENT_COUNT };
static const char *const content_names[] = {"pointers", "packed pointers", "text", "doubles", "random bytes"};

struct cost {
    double milliseconds;
    double kept_percent; /* of the garbage */
};

static char **live;

/* Pointers lead only to live blocks, so whatever else survives is kept by mistake. */
static void fill(char *block, enum content content, size_t live_count, uint64_t *random) {
    static const char letters[] = "etaoin shrdlu etaoin cmfwyp 0123456789,.:-/\"";
    size_t step = content == PACKED ? 12 : content == TEXT ? 1 : sizeof(uint64_t);
    for (size_t offset = 0; offset + step < BLOCK_SIZE; offset += step) {
        union {
            uint64_t bits;
            double number;
        } word = {random_next(random)};
        if (content <= PACKED) word.bits = (uintptr_t)live[word.bits % live_count];
        if (content == TEXT) word.bits = (uint8_t)letters[word.bits % (sizeof letters - 1)];
        if (content == DOUBLES) word.number = (double)word.bits / (double)UINT64_MAX;
        memcpy(block + offset, &word, min_size(step, sizeof word));
    }
}

static struct pac_gc_stats collect(void) {
    struct pac_gc_stats stats;
    pac_gc_collect();
    pac_gc_get_stats(&stats, sizeof stats);
    if (stats.refusals > 0) exit(1);
    return stats;
}

static struct cost measure(enum content content, size_t bytes) {
    size_t count = bytes / BLOCK_SIZE;
    uint64_t random = (uint64_t)getpid();
    live = pac_gc_malloc(count * sizeof *live);
    struct pac_gc_stats last = collect();
    size_t expected = last.live_bytes + bytes;
    pac_gc_disable();
    for (size_t index = 0; index < count; index++) {
        live[index] = pac_gc_malloc(BLOCK_SIZE - 1);
        if (!live[index] || !pac_gc_malloc(BLOCK_SIZE - 1)) exit(1);
    }
    for (size_t index = 0; index < count; index++)
        fill(live[index], content, count, &random);
    pac_gc_enable();
    uint64_t quickest = UINT64_MAX;
    for (size_t round = 0; round < TIMED_COLLECTIONS; round++) {
        struct pac_gc_stats stats = collect();
        quickest = min_size(quickest, stats.total_pause_ns - last.total_pause_ns);
        last = stats;
    }
    return (struct cost){(double)quickest / 1e6,
                         100.0 * (double)excess_over(last.live_bytes, expected) / (double)bytes};
}

static struct cost measure_in_child(const char *options, enum content content, size_t mib) {
    char job[32];
    snprintf(job, sizeof job, "%d %zu", content, mib);
    int ends[2];
    if (pipe(ends) != 0) abort();
    if (fork() == 0) {
        dup2(ends[1], STDOUT_FILENO);
        setenv("PACMALLOC_CONF", options, 1);
        execl("/proc/self/exe", "scan_cost", "--child", job, NULL);
        _exit(1);
    }
    close(ends[1]);
    struct cost cost;
    if (read(ends[0], &cost, sizeof cost) != sizeof cost) {
        fputs("scan_cost: a run has failed\n", stderr);
        exit(1);
    }
    close(ends[0]);
    wait(NULL);
    return cost;
}

static int compare(const void *first, const void *second) {
    return (*(const double *)first > *(const double *)second) - (*(const double *)first < *(const double *)second);
}

static void print_row(enum content content, size_t mib, size_t runs) {
    static const char *const options[] = {"gc_concurrent=0", "gc_concurrent=0,gc=collect"};
    static double times[2][RUNS_MAX];
    static double kept[2][RUNS_MAX];
    for (size_t run = 0; run < 2 * runs; run++) {
        struct cost cost = measure_in_child(options[run % 2], content, mib);
        times[run % 2][run / 2] = cost.milliseconds;
        kept[run % 2][run / 2] = cost.kept_percent;
    }
    for (size_t scan = 0; scan < 2; scan++) {
        qsort(times[scan], runs, sizeof(double), compare);
        qsort(kept[scan], runs, sizeof(double), compare);
    }
    size_t middle = runs / 2;
    printf("| %s | %.1f | %.1f (%.1f) | %.2f | %.3f (%.3f) | %.3f (%.3f) |\n", content_names[content], times[0][middle],
           times[1][middle], times[1][runs - 1], times[1][middle] / times[0][middle], kept[0][middle],
           kept[0][runs - 1], kept[1][middle], kept[1][runs - 1]);
    fflush(stdout);
}

/* 0 unless it is a number from 1 to `most`. */
static size_t number_in(const char *word, size_t most) {
    char *end = NULL;
    size_t number = strtoul(word, &end, 10);
    return *end || number > most ? 0 : number;
}

int main(int count, char **words) {
    if (count == 3 && strcmp(words[1], "--child") == 0) {
        char *rest = NULL;
        enum content content = (enum content)strtoul(words[2], &rest, 10);
        struct cost cost = measure(content, strtoul(rest, NULL, 10) * MIB);
        return write(STDOUT_FILENO, &cost, sizeof cost) != sizeof cost;
    }
    size_t mib = count > 1 ? number_in(words[1], MIB) : DEFAULT_MIB;
    size_t runs = count > 2 ? number_in(words[2], RUNS_MAX) : DEFAULT_RUNS;
    if (count > 3 || mib == 0 || runs == 0) {
        fputs("usage: scan_cost [MIB [RUNS]], with up to 1000 runs\n", stderr);
        return 2;
    }
    printf("%zu MiB live and as much garbage: the median of %zu runs, and in brackets the worst.\n\n", mib, runs);
    puts("| live data | aligned, ms | full, ms | ratio | garbage kept: aligned, % | full, % "
         "|\n|---|--:|--:|--:|--:|--:|");
    fflush(stdout);
    for (enum content content = 0; content < CONTENT_COUNT; content++)
        print_row(content, mib, runs);
    return 0;
}
