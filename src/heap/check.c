#include "heap/check.h"

#include "heap/pages/footprint.h"
#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "heap/startup.h"
#include "heap/tiers/survivors.h"

struct census {
    struct shard *shard; /* whose units are being added up */
    struct slab_totals slabs;
    struct region_totals regions;
    size_t slab_count;
    size_t large_bytes;
    size_t mapped; /* this and the rest are units, of any shard */
    size_t owned;
    size_t collected;
    size_t managed;
};

static const char *check_any_unit(struct unit *unit, void *context) {
    struct census *census = context;
    size_t kind = LOAD(&unit->kind);
    bool is_shards = is_slab_kind(kind) || kind == KIND_CHUNKS;
    REQUIRE(unit_at(unit->start) == unit, "a unit is missing from the address map");
    REQUIRE(kind_at(unit->start) == kind, "the window disagrees with a unit's kind");
    REQUIRE(is_shards == (LOAD(&unit->owner) != NULL), "a unit's kind disagrees with its owner");
    census->mapped++;
    census->owned += is_shards;
    census->collected += kind == KIND_COLLECTED;
    census->managed += kind == KIND_MANAGED;
    return survivors_check(unit);
}

static const char *check_unit_of_shard(struct unit *unit, void *context) {
    struct census *census = context;
    if (LOAD(&unit->owner) != census->shard) return NULL;
    census->slab_count += is_slab_kind(LOAD(&unit->kind));
    if (is_slab_kind(LOAD(&unit->kind))) return slab_check(unit, &census->slabs);
    return unit_starts_region(unit) ? region_check(&census->shard->arena, unit->start, &census->regions) : NULL;
}

static const char *check_shard(struct shard *shard, size_t *unit_count) {
    struct census census = {.shard = shard};
    const size_t *counts = shard->slabs.counts;
    const char *broken = address_map_visit_units(check_unit_of_shard, &census);
    if (!broken) broken = slabs_check(&shard->slabs, census.slabs);
    if (!broken) broken = arena_check(&shard->arena, census.regions);
    if (!broken) broken = depot_check(&shard->depot);
    if (!broken) broken = mapping_cache_check(&shard->mappings);
    REQUIRE(!broken, broken);
    REQUIRE(census.slab_count == counts[PARTIAL] + counts[SPARSE_SLAB] + counts[EMPTY] + counts[FULL_SLAB],
            "a shard miscounts its slabs");
    *unit_count += census.slab_count + census.regions.bytes / UNIT_SIZE;
    return NULL;
}

/* Other threads may have memory in hand on its way to or from the kernel, so only a lone one can add it all up. */
static const char *check_totals(const struct census *census) {
    size_t units = census->owned + census->collected + census->managed + pages_dirty_bytes() / UNIT_SIZE;
    size_t large_bytes = census->large_bytes;
    if (!PROCESS_HAS_ONE_THREAD || settings.has_lost_threads) return NULL;
    FOR_EACH_SHARD (shard) {
        units += shard->slabs.blank.length;
        large_bytes += shard->mappings.idle.bytes;
    }
    REQUIRE(census->mapped == units + pages_clean_bytes() / UNIT_SIZE, "a unit is lost");
    REQUIRE(LOAD(&footprint.held) == units * UNIT_SIZE + large_bytes, "the heap miscounts what it holds");
    return NULL;
}

static const char *check_locked(const struct thread_cache *cache) {
    struct census census = {0};
    size_t unit_count = 0;
    const char *broken = address_map_visit_units(check_any_unit, &census);
    for (struct shard *shard = common_shard(); shard && !broken; shard = next_shard(shard))
        broken = check_shard(shard, &unit_count);
    for (enum mode_level level = COLLECTOR; level < BELOW_MODES && !broken; level++)
        broken = mode_at(level) && mode_at(level)->check ? mode_at(level)->check(&unit_count) : NULL;
    REQUIRE(!broken, broken);
    REQUIRE(unit_count == census.owned + census.collected, "slabs and arenas do not account for the units in use");
    broken = pages_check();
    if (!broken) broken = large_check(&census.large_bytes);
    if (!broken && cache) broken = cache_check(cache);
    return broken ? broken : check_totals(&census);
}

/* No other thread can empty the caller's cache, as that takes one of the locks. */
const char *heap_check(void) {
    heap_start();
    memcheck_pause();
    all_locks_acquire();
    const char *broken = check_locked(own_cache());
    all_locks_release();
    memcheck_resume();
    return broken;
}
