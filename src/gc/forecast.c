#include "gc/forecast.h"

#include "gc/space/pacing.h"
#include "heap/pages/footprint.h"
#include "heap/startup.h"
#include "os/clock.h"

/* Nanoseconds. A cycle costs the program a fault for each page that it writes, and takes its processor for several
 * milliseconds at a time, so a shorter stop is better taken whole. */
#define MARKING_MIN (25 * MILLISECOND)

/* However quick the last marking was, as it is on untouched arrays, the next is taken to be no faster than this. */
#define BYTES_PER_NANOSECOND_MAX 4

/* A snapshot copies the states and shares the processors, and so marks about this many times more slowly. */
#define SNAPSHOT_SLOWDOWN 2

/* Marking has to outlast the snapshot by this factor. One slow snapshot is forgotten by this share at each stop. */
#define SNAPSHOT_FACTOR 2
#define FORGETTING_SHARE 8

/* Bytes of a floor's slack that count. However roomy the heap, a stop of much over 90 ms is worth avoiding. */
#define SLACK_MAX (256 * MIB)

#define STOPS_OWED_MAX 64

static struct {
    size_t heap_bytes;   /* at the last marking, or 0 */
    uint64_t marking_ns; /* as it would have been in a stop */
    uint64_t snapshot_ns;
    size_t stops_owed;
    size_t penalty;
} last;

/* Before the first marking, a byte that the heap holds is taken to cost a nanosecond. */
static uint64_t marking_ns(size_t heap_bytes) {
    if (last.heap_bytes == 0) return LOAD(&footprint.held);
    return (uint64_t)((double)last.marking_ns * (double)max_size(heap_bytes, MIB) / (double)last.heap_bytes);
}

uint64_t forecast_cycle_ns(size_t heap_bytes) {
    return SNAPSHOT_SLOWDOWN * marking_ns(heap_bytes);
}

/* What earns a respite is read in the pause either way. The pages of the respite would all be copied, and so would
 * those that a floor adds to the budget. */
bool forecast_favours_cycle(size_t heap_bytes) {
    if (last.stops_owed > 0 || settings.options.gc_concurrent == CONCURRENT_NEVER) return false;
    size_t extra_bytes = pacing_respite_bytes() + min_size(pacing_slack(), SLACK_MAX);
    uint64_t least_ns = MARKING_MIN + extra_bytes / BYTES_PER_NANOSECOND_MAX;
    return settings.options.gc_concurrent == CONCURRENT_ALWAYS ||
           marking_ns(heap_bytes) > max_size(least_ns, SNAPSHOT_FACTOR * last.snapshot_ns);
}

void forecast_note_marking(size_t heap_bytes, const struct verdict *verdict, bool was_in_snapshot) {
    last.heap_bytes = max_size(heap_bytes, MIB);
    last.marking_ns = max_size(verdict->marking_ns / (was_in_snapshot ? SNAPSHOT_SLOWDOWN : 1),
                               verdict->live_bytes / BYTES_PER_NANOSECOND_MAX);
}

void forecast_note_snapshot(uint64_t pause_ns) {
    last.snapshot_ns = pause_ns;
}

void forecast_note_stop(void) {
    last.snapshot_ns -= last.snapshot_ns / FORGETTING_SHARE;
    last.stops_owed = excess_over(last.stops_owed, 1);
}

void forecast_note_cycle(bool has_succeeded) {
    last.penalty = has_succeeded ? 0 : clamp_size(2 * last.penalty, 1, STOPS_OWED_MAX);
    last.stops_owed = last.penalty;
}
