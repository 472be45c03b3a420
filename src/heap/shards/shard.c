#include "heap/shards/shard.h"

#include <string.h>

#include "heap/tiers/survivors.h"
#include "os/memory.h"

/* Bytes that may be idle with no loan, so that a small program never deals with the budget. */
#define FREE_IDLE (192 * KIB)

/* Bytes. Less space than this between a shard's blocks is not worth any trouble. */
#define STRANDED_MIN (2 * MIB)

/* Bytes. Giving back this many costs more than the system call itself. */
#define WORTH_A_CALL (256 * KIB)

/* Blocks. A slab with no more has at least half of its pages free. */
#define FEW_SURVIVORS 4

/* A sweep turns a slab into chunks for the sake of this many free pages. */
#define FREE_PAGES_MIN 4

static _Atomic bool keeps_to_slabs;

void shards_keep_small_blocks_in_slabs(void) {
    STORE(&keeps_to_slabs, true);
}

bool slabs_may_turn_into_chunks(size_t stranded_bytes) {
    return stranded_bytes >= STRANDED_MIN && !LOAD(&keeps_to_slabs);
}

struct visit shard_enter(struct shard *shard) {
    lock_acquire(&shard->lock);
    return (struct visit){shard, NULL};
}

struct shard *shard_of_block(const void *block) {
    const struct unit *unit = unit_at(block);
    struct shard *owner = unit ? LOAD(&unit->owner) : NULL;
    if (UNLIKELY(!owner)) report_misuse(BROKEN_LINK, block);
    return owner;
}

/* Checks again under the lock, which catches two threads that free one block at the same time. */
static void free_chunk(struct shard *shard, struct chunk *chunk) {
    if (UNLIKELY(is_free(verified(chunk)))) report_misuse(DOUBLE_FREE, block_of(chunk));
    arena_free(&shard->arena, chunk);
}

void shard_put_back(struct visit *visit, struct free_block *first) {
    struct shard *shard = visit->shard;
    while (first) {
        struct unit *unit = unit_at(first);
        if (UNLIKELY(!unit || LOAD(&unit->owner) != shard)) {
            free_list_push(&visit->strays, free_list_pop(&first));
        } else if (LOAD(&unit->kind) != KIND_CHUNKS) {
            first = slab_put_back(&shard->slabs, unit, first);
        } else {
            struct free_block *block = first;
            first = next_free_block(block);
            if (survivor_class_of(unit, block)) {
                survivor_free(&shard->arena, unit, block);
            } else {
                free_chunk(shard, chunk_of(block));
            }
        }
    }
}

bool shard_dissolve_a_batch(struct visit *visit) {
    struct depot *depot = &visit->shard->depot;
    if (!depot->classes_with_batches) return false;
    shard_put_back(visit, depot_take(depot, highest_bit(depot->classes_with_batches) + 1).first);
    return true;
}

/* The most that is to stay idle, in bytes: of each kind, and in all. */
struct quota {
    size_t batches;
    size_t slabs;
    size_t chunks;
    size_t mappings;
    size_t total;
};

/* What has been taken out under the lock, to be given back without it. */
struct surplus {
    struct list runs;
    struct free_block *chunks;
    struct mapping mapping;
};

static size_t idle_bytes(const struct shard *shard) {
    return shard->depot.idle.bytes + shard->slabs.empty.bytes + shard->arena.dirty.bytes + shard->mappings.idle.bytes;
}

static struct quota quota_of(size_t total) {
    return (struct quota){SIZE_MAX, SIZE_MAX, SIZE_MAX, SIZE_MAX, total};
}

static void add_run(struct surplus *surplus, struct page_source *source, struct run run) {
    page_source_shrink(source, run_bytes(run));
    if (run.start) run_list_add(&surplus->runs, run);
}

/* A chunk is used from the front, so that is what stays. If any will do, long ones go first: they take fewer system
 * calls, and leave the short ones time to merge. */
static void shed_chunk(struct shard *shard, size_t bytes, bool any_will_do, struct surplus *surplus) {
    struct chunk *chunk = arena_pick_dirty(&shard->arena, any_will_do ? min_size(bytes, WORTH_A_CALL) : 0);
    size_t kept = round_down(excess_over(arena_dirty_bytes_of(chunk), bytes + UNIT_SIZE), UNIT_SIZE);
    struct run run = arena_cut(&shard->arena, chunk, kept, SIZE_MAX);
    add_run(surplus, &shard->for_chunks, run);
    if (run.start) return;
    arena_withdraw(&shard->arena, chunk);
    free_list_push(&surplus->chunks, block_of(chunk));
}

/* Waiting batches lie in order, so a slab that they leave with a few blocks is not about to lose those too. It is among
 * the last two to have become sparse. */
static void shed_batch(struct visit *visit) {
    struct shard *shard = visit->shard;
    struct list *sparse = &shard->slabs.classes[highest_bit(shard->depot.classes_with_batches)].lists[SPARSE_SLAB];
    shard_dissolve_a_batch(visit);
    if (!sparse->first || !slabs_may_turn_into_chunks(shard->slabs.counts[SPARSE_SLAB] * UNIT_SIZE)) return;
    struct unit *slab = unit_of(sparse->first->previous);
    if (slab->out_count > FEW_SURVIVORS) slab = unit_of(slab->node.previous);
    if (slab->out_count <= FEW_SURVIVORS) survivors_make(&shard->slabs, &shard->arena, slab);
}

static size_t excess_of(struct idle idle, size_t most, size_t excess_in_all) {
    return max_size(excess_over(idle.bytes, most), min_size(idle.bytes, excess_in_all));
}

/* False once the quota is met. */
static bool shed_some(struct visit *visit, struct quota quota, struct surplus *surplus) {
    struct shard *shard = visit->shard;
    size_t excess = excess_over(idle_bytes(shard), quota.total);
    size_t bytes = 0;
    if ((bytes = excess_of(shard->mappings.idle, quota.mappings, excess)) > 0) {
        surplus->mapping = mapping_cache_evict(&shard->mappings, bytes);
    } else if (excess_of(shard->slabs.empty, quota.slabs, excess) > 0) {
        add_run(surplus, &shard->for_slabs, slabs_take_empty(&shard->slabs));
    } else if ((bytes = excess_of(shard->arena.dirty, quota.chunks, excess)) > 0) {
        shed_chunk(shard, bytes, excess > 0, surplus);
    } else {
        if (excess_of(shard->depot.idle, quota.batches, excess) == 0) return false;
        shed_batch(visit);
    }
    return true;
}

/* Makes all of a chunk's block zero, by giving back its whole pages if it can. Returns how many bytes those were. */
static size_t clean(struct chunk *chunk, bool renews) {
    char *start = block_of(chunk);
    char *end = (char *)next_chunk(chunk);
    char *first_page = align_up(start, os_page_size());
    char *end_page = align_down(end, os_page_size());
    if (first_page >= end_page || !pages_discard(first_page, bytes_between(first_page, end_page), renews))
        first_page = end_page = end;
    memset(start, 0, bytes_between(start, first_page));
    memset(end_page, 0, bytes_between(end_page, end));
    return bytes_between(first_page, end_page);
}

/* Bytes that have left a shard. */
struct outflow {
    size_t to_kernel;
    size_t to_page_heap;
};

/* Drops the lock meanwhile. */
static void dispose_of(struct shard *shard, struct surplus *surplus, struct outflow *outflow) {
    lock_release(&shard->lock);
    outflow->to_page_heap += pages_give_list(&surplus->runs);
    outflow->to_kernel += surplus->mapping.size;
    if (surplus->mapping.start) mapping_release(surplus->mapping);
    while (surplus->chunks) {
        struct chunk *chunk = chunk_of(free_list_pop(&surplus->chunks));
        outflow->to_kernel += clean(chunk, false);
        lock_acquire(&shard->lock);
        arena_free_clean(&shard->arena, chunk);
        lock_release(&shard->lock);
    }
    lock_acquire(&shard->lock);
}

/* The rounds are counted beforehand, as other threads may free as fast as this one sheds. */
static void shed(struct visit *visit, struct quota quota, struct outflow *outflow) {
    struct shard *shard = visit->shard;
    size_t rounds = idle_bytes(shard) / UNIT_SIZE + MAPPING_CACHE_CAPACITY;
    for (bool has_more = true; (has_more || shard->arena.cut_runs.first) && rounds > 0; rounds--) {
        struct surplus surplus = {.runs = shard->arena.cut_runs};
        shard->arena.cut_runs.first = NULL;
        for (size_t step = 0; step < STEPS_MAX && has_more && !surplus.mapping.start; step++)
            has_more = shed_some(visit, quota, &surplus);
        if (has_more || surplus.runs.first || surplus.chunks) dispose_of(shard, &surplus, outflow);
    }
}

static NOINLINE void settle_and_unlock(struct visit *visit) {
    struct shard *shard = visit->shard;
    struct outflow outflow = {0, 0};
    shard->loan.retaken += shard->arena.clean_taken + EXCHANGE(&shard->large_mapped, 0);
    shard->arena.clean_taken = 0;
    size_t idle = idle_bytes(shard);
    size_t kept = budget_settle(&shard->loan, idle);
    shard->is_shedding |= kept < idle;
    shard->is_inherited &= kept >= idle;
    if (kept < idle || shard->arena.cut_runs.first) shed(visit, quota_of(kept), &outflow);
    lock_release(&shard->lock);
    pages_release(outflow.to_page_heap);
}

ALWAYS_INLINE void unlock(struct visit *visit) {
    struct shard *shard = visit->shard;
    size_t idle = idle_bytes(shard);
    shard->most_idle = max_size(shard->most_idle, idle);
    if (UNLIKELY(idle > shard->loan.bytes + FREE_IDLE || shard->arena.cut_runs.first)) {
        settle_and_unlock(visit);
    } else {
        lock_release(&shard->lock);
    }
}

void shard_free_list(struct free_block *first) {
    while (first) {
        struct visit visit = shard_enter(shard_of_block(first));
        shard_put_back(&visit, first);
        unlock(&visit);
        first = visit.strays;
    }
}

void shard_leave(struct visit visit) {
    unlock(&visit);
    if (UNLIKELY(visit.strays)) shard_free_list(visit.strays);
}

void shard_repay(struct shard *shard) {
    struct visit visit = shard_enter(shard);
    budget_repay(&shard->loan, idle_bytes(shard) + FREE_IDLE, false);
    shard_leave(visit);
}

static size_t free_bytes_in_slabs(const struct slabs *slabs) {
    size_t out_bytes = 0;
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
        out_bytes += slabs->classes[size_class - 1].out_count * class_size(size_class);
    return (slabs->counts[PARTIAL] + slabs->counts[SPARSE_SLAB] + slabs->counts[FULL_SLAB]) * UNIT_SIZE - out_bytes;
}

/* Only free chunks give pages back, so a slab with free pages is turned into those. The list is rotated, which keeps
 * the place while the lock is dropped. */
static void free_pages_of_slabs(struct shard *shard, struct list *list) {
    size_t left = 0;
    for (const struct list_node *node = list->first; node; node = list_next(list, node))
        left++;
    for (; left > 0 && list->first; left--) {
        struct unit *slab = unit_of(list->first);
        list->first = list->first->next;
        size_t free_count = slab->carved_count - slab->out_count;
        if (free_count * class_size(LOAD(&slab->kind)) >= FREE_PAGES_MIN * 4 * KIB &&
            slab_count_free_pages(slab) >= FREE_PAGES_MIN)
            survivors_make(&shard->slabs, &shard->arena, slab);
        if (left % STEPS_MAX != 0) continue;
        lock_release(&shard->lock);
        lock_acquire(&shard->lock);
    }
}

/* What a shard holds beyond its idle memory and could do without: units ahead of need, and free pages in slabs. */
static void shed_reserves(struct visit *visit, enum fullness fullest, struct outflow *outflow) {
    struct shard *shard = visit->shard;
    if (slabs_may_turn_into_chunks(free_bytes_in_slabs(&shard->slabs))) {
        for (struct class_slabs *set = shard->slabs.classes; set < shard->slabs.classes + CLASS_COUNT; set++) {
            for (enum fullness fullness = fullest; fullness <= SPARSE_SLAB; fullness++)
                free_pages_of_slabs(shard, &set->lists[fullness]);
        }
    }
    struct surplus surplus = {0};
    size_t region_bytes = shard->arena.region_bytes;
    add_run(&surplus, &shard->for_slabs, slabs_take_blank(&shard->slabs));
    arena_cut_all(&shard->arena, &surplus.runs);
    page_source_shrink(&shard->for_chunks, region_bytes - shard->arena.region_bytes);
    if (surplus.runs.first) dispose_of(shard, &surplus, outflow);
}

static size_t used_part(struct idle *idle) {
    size_t used = idle->bytes - min_size(idle->least, idle->bytes);
    idle->least = SIZE_MAX;
    return used;
}

/* A routine sweep passes by a shard that is locked: its holder may have been preempted for long. */
size_t shard_sweep(struct shard *shard, enum sweep sweep) {
    if (sweep != SWEEP_ALL && !lock_try(&shard->lock)) return 0;
    struct visit visit = sweep == SWEEP_ALL ? shard_enter(shard) : (struct visit){shard, NULL};
    struct outflow outflow = {0, 0};
    size_t idle = idle_bytes(shard);
    struct quota quota = {used_part(&shard->depot.idle), used_part(&shard->slabs.empty), used_part(&shard->arena.dirty),
                          used_part(&shard->mappings.idle), sweep == SWEEP_ALL ? 0 : SIZE_MAX};
    bool is_quiet = sweep == SWEEP_BY_TIME && !shard->is_inherited && !shard->has_grown && shard->most_idle <= idle &&
                    quota.batches + quota.slabs + quota.chunks == 0;
    shed(&visit, quota, &outflow);
    if (sweep == SWEEP_ALL || is_quiet) {
        shed_reserves(&visit, sweep == SWEEP_ALL ? PARTIAL : SPARSE_SLAB, &outflow);
        shed(&visit, quota, &outflow);
    }
    size_t needed = sweep == SWEEP_ALL ? 0 : sweep == SWEEP_BY_TIME ? shard->most_idle : shard->loan.bytes;
    budget_repay(&shard->loan, excess_over(needed, excess_over(idle, idle_bytes(shard))), sweep != SWEEP_FOR_PEAK);
    struct idle *kinds[] = {&shard->depot.idle, &shard->slabs.empty, &shard->arena.dirty, &shard->mappings.idle};
    for (size_t kind = 0; kind < COUNT_OF(kinds); kind++)
        kinds[kind]->least = kinds[kind]->bytes;
    if (sweep != SWEEP_FOR_PEAK) {
        shard->most_idle = 0;
        shard->has_grown = false;
    }
    shard_leave(visit);
    return outflow.to_kernel + (sweep == SWEEP_FOR_PEAK ? 0 : pages_release(outflow.to_page_heap));
}

size_t shard_make_way(struct shard *shard, size_t bytes) {
    struct visit visit = shard_enter(shard);
    struct outflow outflow = {0, 0};
    struct quota quota = quota_of(excess_over(idle_bytes(shard), bytes));
    quota.mappings = 0;
    shed(&visit, quota, &outflow);
    shard_leave(visit);
    return outflow.to_kernel + pages_release(outflow.to_page_heap);
}

void shard_free_chunk(struct chunk *chunk) {
    struct shard *shard = shard_of_block(chunk);
    bool renews = chunk->size_and_state & CHUNK_TO_RENEW;
    if (UNLIKELY(renews)) clean(chunk, true);
    struct visit visit = shard_enter(shard);
    if (UNLIKELY(renews && !is_free(verified(chunk)))) {
        arena_free_clean(&shard->arena, chunk);
    } else {
        free_chunk(shard, chunk);
    }
    shard_leave(visit);
}

void shard_set_tracked(struct chunk *chunk, bool tracked) {
    struct visit visit = shard_enter(shard_of_block(chunk));
    write_header(chunk, (verified(chunk)->size_and_state & ~CHUNK_IS_TRACKED) | (tracked ? CHUNK_IS_TRACKED : 0));
    shard_leave(visit);
}
