#include "heap/shards/seating.h"

#include "heap/base/metadata.h"

/* Threads get a shard each up to this many for each processor, and at least up to SEATS_MIN. A shard costs some pages
 * of records and of half-used slabs, which is too much for each of thousands of threads. */
#define SEATS_PER_PROCESSOR 4
#define SEATS_MIN 32
#define SHARD_MAX 4096

static struct shard common;
NOT_A_ROOT(common);

static struct {
    struct lock lock;
    size_t count; /* of shards, but for the common one */
    size_t usual_count;
    _Atomic size_t limit; /* set without the lock */
    struct shard *spares; /* made, but not open */
} seating;

static void set_up(struct shard *shard) {
    budget_regroup(&shard->loan, &shard->all_loans);
    shard->slabs.owner = shard;
    shard->arena.owner = shard;
}

void seating_start(size_t processor_count) {
    seating.usual_count = max_size(SEATS_MIN, SEATS_PER_PROCESSOR * processor_count);
    STORE(&seating.limit, SHARD_MAX);
    set_up(&common);
}

struct shard *common_shard(void) {
    return &common;
}

static struct shard *quietest(size_t choices) {
    struct shard *best = NULL;
    for (struct shard *shard = &common; choices > 0 && (shard = next_shard(shard)); choices--) {
        if (!best || LOAD(&shard->population) < LOAD(&best->population)) best = shard;
    }
    return best;
}

static struct shard *open_spare(void) {
    struct shard *shard = seating.spares;
    seating.spares = EXCHANGE(&shard->next, NULL);
    struct shard *last = &common;
    while (next_shard(last))
        last = next_shard(last);
    set_up(shard);
    STORE_RELEASE(&last->next, shard);
    seating.count++;
    return shard;
}

/* Drops the lock meanwhile, so the shard may no longer be needed. */
static bool make_spare(void) {
    lock_release(&seating.lock);
    struct shard *fresh = metadata_allocate(sizeof *fresh);
    lock_acquire(&seating.lock);
    if (!fresh) return false;
    STORE(&fresh->next, seating.spares);
    seating.spares = fresh;
    return true;
}

static struct shard *choose(size_t most) {
    struct shard *shard = NULL;
    lock_acquire(&seating.lock);
    do {
        size_t limit = LOAD(&seating.limit);
        shard = quietest(limit);
        if ((shard && LOAD(&shard->population) == 0) || seating.count >= min_size(most, limit)) break;
        if (seating.spares) {
            shard = open_spare();
            break;
        }
    } while (make_spare());
    if (!shard) shard = &common;
    FETCH_ADD(&shard->population, 1);
    lock_release(&seating.lock);
    return shard;
}

struct seat seating_join(void) {
    return (struct seat){choose(seating.usual_count), 0};
}

/* A thread alone at its shard is waiting for others' frees, which would follow it anywhere. */
void seating_move(struct seat *seat) {
    seat->pressure = 0;
    if (LOAD(&seat->shard->population) <= 1) return;
    FETCH_SUB(&seat->shard->population, 1);
    seat->shard = choose(SHARD_MAX);
}

void seating_set_limit(size_t count) {
    STORE(&seating.limit, min_size(count, SHARD_MAX));
}

void seating_resume_in_child(const struct seat *seat) {
    FOR_EACH_SHARD (shard) {
        STORE(&shard->population, seat && seat->shard == shard);
        shard->is_inherited = true;
        shard->growers = 0;
        page_source_shrink(&shard->for_slabs, SIZE_MAX);
        page_source_shrink(&shard->for_chunks, SIZE_MAX);
    }
}

void seating_visit_locks(lock_visitor *visit, void *context) {
    visit(&seating.lock, context);
    FOR_EACH_SHARD (shard)
        visit(&shard->lock, context);
}
