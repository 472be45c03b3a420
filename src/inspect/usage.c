#include "inspect/usage.h"

#include <string.h>

#include "gc/collect.h"
#include "gc/quarantine/quarantine.h"
#include "gc/space/slab_classes.h"
#include "gc/start.h"
#include "heap/all_locks.h"
#include "heap/guard/holding.h"
#include "heap/large/large.h"
#include "heap/retention/retention.h"
#include "heap/small/depot.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "os/output.h"
#include "os/valgrind.h"
#include "typed/census.h"

/* Returns the bytes that are out of their slabs. */
static size_t gather_small(struct heap_usage *usage, const struct cache_usage *caches) {
    size_t out_bytes = 0;
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        struct class_usage class = depot_usage(size_class);
        size_t cached = min_size(class.blocks_waiting + caches->small_blocks[size_class], class.blocks_out);
        usage->cached_in_class[size_class] = cached;
        usage->cached_small_blocks += cached;
        usage->cached_small_bytes += cached * class_size(size_class);
        out_bytes += class.blocks_out * class_size(size_class);
    }
    return out_bytes;
}

void usage_gather(struct heap_usage *usage) {
    *usage = (struct heap_usage){0};
    struct cache_usage caches;
    heap_start();
    memcheck_pause();
    thread_caches_usage(&caches);
    memcheck_resume();
    struct arena_usage arenas = arenas_usage();
    struct large_usage large = large_usage();
    size_t out_bytes = gather_small(usage, &caches) + excess_over(arenas.chunk_bytes, caches.own_bytes);
    if (gc_has_started()) out_bytes += slab_classes_live_bytes();
    usage->free_chunks = arenas.free_chunks;

    struct pac_stats *totals = &usage->totals;
    size_t waiting = min_size(usage->cached_small_bytes + caches.quick_bytes + holding_bytes(), out_bytes);
    totals->cached_bytes = min_size(waiting + quarantine_usage().bytes, out_bytes + large.bytes);
    totals->live_bytes = out_bytes + large.bytes - totals->cached_bytes;
    totals->idle_bytes = retention_idle_bytes();
    size_t held = LOAD(&footprint.held);
    size_t accounted = totals->live_bytes + totals->cached_bytes + totals->idle_bytes;
    totals->held_bytes = max_size(held, accounted);
    totals->fragment_bytes = totals->held_bytes - accounted;
    totals->peak_held_bytes = max_size(LOAD(&footprint.peak), totals->held_bytes);
    totals->large_blocks = large.blocks;
    totals->large_bytes = min_size(large.bytes, totals->live_bytes);
    totals->threads = caches.threads;
    totals->returned_bytes = excess_over(LOAD(&footprint.taken), held);
}

struct pac_stats usage_stats(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    usage.totals.locks_taken = all_locks_times_taken();
    return usage.totals;
}

static void add_figure(struct text *line, const char *name, uint64_t bytes) {
    text_add(line, name);
    text_add_size(line, bytes);
}

static void add_milliseconds(struct text *line, const char *name, uint64_t nanoseconds) {
    text_add(line, name);
    text_add_number(line, nanoseconds / MILLISECOND);
    text_add(line, ".");
    text_add_number(line, nanoseconds % MILLISECOND * 10 / MILLISECOND);
    text_add(line, " ms");
}

static void print_collections(void) {
    struct pac_gc_stats stats = collect_stats();
    struct text line = {0};
    text_add(&line, "collections ");
    text_add_number(&line, stats.collections);
    text_add(&line, " (refused ");
    text_add_number(&line, stats.refusals);
    add_milliseconds(&line, "): paused ", stats.total_pause_ns);
    add_milliseconds(&line, " (longest ", stats.longest_pause_ns);
    add_figure(&line, "); reclaimed ", stats.reclaimed_bytes);
    add_figure(&line, "; last found live ", stats.live_bytes);
    text_add(&line, "; concurrent ");
    text_add_number(&line, stats.concurrent_collections);
    add_milliseconds(&line, ", throttled ", stats.throttled_ns);
    os_print_line(&line);
}

static void print_quarantine(void) {
    struct quarantine_usage usage = quarantine_usage();
    struct text line = {0};
    add_figure(&line, "quarantine ", usage.bytes);
    add_figure(&line, " (still pointed to ", usage.pinned_bytes);
    text_add(&line, "); searches ");
    text_add_number(&line, usage.searches);
    os_print_line(&line);
}

static void print_type(const struct pac_block_stats *stats) {
    struct text line = {0};
    text_add(&line, "type ");
    text_add_quoted(&line, stats->name, strlen(stats->name));
    add_figure(&line, ": live ", stats->bytes);
    text_add(&line, ", blocks ");
    text_add_number(&line, stats->blocks);
    os_print_line(&line);
}

void usage_print(void) {
    struct pac_stats stats = usage_stats();
    struct text line = {0};
    add_figure(&line, "held ", stats.held_bytes);
    add_figure(&line, " (peak ", stats.peak_held_bytes);
    add_figure(&line, "): live ", stats.live_bytes);
    add_figure(&line, ", cached ", stats.cached_bytes);
    add_figure(&line, ", fragments ", stats.fragment_bytes);
    add_figure(&line, ", idle ", stats.idle_bytes);
    add_figure(&line, "; returned ", stats.returned_bytes);
    text_add(&line, "; locks taken ");
    text_add_number(&line, stats.locks_taken);
    os_print_line(&line);
    if (gc_has_started()) print_collections();
    census_of_each_type(print_type);
    if (quarantine_is_on()) print_quarantine();
}
