#include "inspect/summary.h"

#include <string.h>

#include "gc/collect.h"
#include "gc/quarantine/quarantine.h"
#include "gc/start.h"
#include "inspect/residency.h"
#include "inspect/usage.h"
#include "os/clock.h"
#include "os/output.h"
#include "typed/type_totals.h"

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

static void add_footprint(struct text *line) {
    struct pac_footprint footprint = residency_measure();
    add_figure(line, "; resident ", footprint.resident_bytes);
    add_figure(line, ": live ", footprint.live_bytes);
    add_figure(line, ", rounding ", footprint.rounding_bytes);
    add_figure(line, ", fragments ", footprint.fragment_bytes);
    add_figure(line, ", cached ", footprint.cached_bytes);
    add_figure(line, ", idle ", footprint.idle_bytes);
    add_figure(line, ", metadata ", footprint.metadata_bytes);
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

void summary_print(void) {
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
    add_footprint(&line);
    os_print_line(&line);
    if (gc_has_started()) print_collections();
    type_totals_visit(print_type);
    if (quarantine_is_on()) print_quarantine();
}
