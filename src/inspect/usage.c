#include "inspect/usage.h"

#include "gc/quarantine/quarantine.h"
#include "gc/space/slab_classes.h"
#include "gc/start.h"
#include "heap/fork.h"
#include "heap/modes/delayed_free.h"
#include "heap/modes/modes.h"
#include "heap/pages/footprint.h"
#include "heap/shards/budget.h"
#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "heap/startup.h"
#include "managed/space/units.h"
#include "os/valgrind.h"

/* What the shards and the threads' caches add up to, in bytes. */
struct parts {
    size_t out;    /* of slabs and arenas: live, or cached */
    size_t cached; /* chunks in threads' bins, and blocks whose free is delayed */
    size_t idle;
};

static void add_cached(struct heap_usage *usage, size_t size_class, size_t count) {
    usage->cached_in_class[size_class] += count;
    usage->cached_small_blocks += count;
    usage->cached_small_bytes += count * class_size(size_class);
}

static void add_shard(const struct shard *shard, struct heap_usage *usage, struct parts *parts) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        parts->out += shard->slabs.classes[size_class - 1].out_count * class_size(size_class);
        add_cached(usage, size_class, shard->depot.classes[size_class - 1].block_count);
    }
    parts->out += shard->arena.used_bytes;
    parts->idle += shard->slabs.empty.bytes + shard->mappings.idle.bytes;
    parts->idle += shard->arena.dirty.bytes;
    usage->free_chunks += shard->arena.chains.count;
}

/* A fork that has been waited for in vain holds the locks, so the shards stand still without them. */
void usage_gather(struct heap_usage *usage) {
    *usage = (struct heap_usage){0};
    struct parts parts = {0, 0, pages_dirty_bytes()};
    heap_start();
    bool may_lock = slow_call_begin();
    FOR_EACH_SHARD (shard) {
        if (may_lock) lock_acquire(&shard->lock);
        add_shard(shard, usage, &parts);
        if (may_lock) lock_release(&shard->lock);
    }
    for (const struct thread_cache *cache = NULL; (cache = next_cache(cache));) {
        parts.cached += cache_chunk_bytes(cache);
        for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
            add_cached(usage, size_class, cache_count_small(cache, size_class));
    }
    struct large_usage large = large_usage();
    size_t out_bytes = parts.out + units_held_by_all();
    if (may_lock && gc_has_started()) out_bytes += slab_classes_live_bytes();
    if (may_lock) {
        parts.cached += delayed_free_bytes();
        slow_call_end();
    }

    struct pac_stats *totals = &usage->totals;
    size_t waiting = min_size(usage->cached_small_bytes + parts.cached, out_bytes);
    totals->cached_bytes = min_size(waiting + quarantine_usage().bytes, out_bytes + large.bytes);
    totals->live_bytes = out_bytes + large.bytes - totals->cached_bytes;
    totals->idle_bytes = parts.idle;
    size_t held = LOAD(&footprint.held);
    size_t accounted = totals->live_bytes + totals->cached_bytes + totals->idle_bytes;
    totals->held_bytes = max_size(held, accounted);
    totals->fragment_bytes = totals->held_bytes - accounted;
    totals->peak_held_bytes = max_size(LOAD(&footprint.peak), totals->held_bytes);
    totals->large_blocks = large.blocks;
    totals->large_bytes = min_size(large.bytes, totals->live_bytes);
    totals->threads = threads_with_caches();
    totals->returned_bytes = excess_over(LOAD(&footprint.taken), held);
}

struct pac_stats usage_stats(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    usage.totals.locks_taken = all_locks_times_taken();
    return usage.totals;
}
