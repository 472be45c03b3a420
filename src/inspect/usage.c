#include "inspect/usage.h"

#include "gc/quarantine/quarantine.h"
#include "gc/space/slab_classes.h"
#include "gc/start.h"
#include "heap/all_locks.h"
#include "heap/guard/holding.h"
#include "heap/large/large.h"
#include "heap/retention/retention.h"
#include "heap/small/depot.h"
#include "heap/startup.h"
#include "os/valgrind.h"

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
