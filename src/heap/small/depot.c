#include "heap/small/depot.h"

#include "heap/pages/zones.h"
#include "heap/small/slab_set.h"

/* Batches. Enough to carry a producer and a consumer over a difference in pace; more would only delay the dissolving
 * that restores address order. */
#define WAITING_MAX 8

/* Requests served as chunks before a class gets its first slab. A short command asks for a few blocks each of dozens
 * of classes, and so packs them into a few pages rather than touching a page for every class. */
#define COLD_REQUESTS 32

/* A slab serves one size only, so a few survivors can strand it when sizes drift. Above WIDE_SIZE bytes a boundary
 * tag costs at most 3%, and chunks merge, so those classes share WIDE_SLAB_MAX slabs and beyond that use chunks. */
#define WIDE_SIZE 256
#define WIDE_SLAB_MAX (16 * MIB / UNIT_SIZE)

/* Bytes given to a class since anyone last took from it, beyond which it is ebbing: its blocks are not coming back. */
#define EBB_BYTES (128 * KIB)

/* The waiting batches hold valid free blocks of the class, all of them out of their slabs. */
struct CACHE_ALIGNED depot {
    struct lock lock;
    size_t given_since_take; /* bytes */
    size_t waiting_count;
    struct slab_set slabs;
    struct batch waiting[WAITING_MAX];
};

static SPARSE struct depot depots[CLASS_COUNT];

/* Read without a lock. Each is written seldom, and they are kept apart from the depots, which are written often. */
static struct CACHE_ALIGNED {
    _Atomic size_t wide_slabs;
    _Atomic uint8_t requests[CLASS_COUNT + 1]; /* up to COLD_REQUESTS */
    _Atomic bool has_blocks[CLASS_COUNT + 1];
} hints;

static bool is_wide(size_t size_class) {
    return class_size(size_class) > WIDE_SIZE;
}

static bool may_grow(size_t size_class) {
    return !is_wide(size_class) || LOAD(&hints.wide_slabs) < WIDE_SLAB_MAX;
}

bool depot_is_cold(size_t size_class) {
    uint8_t requests = LOAD(&hints.requests[size_class]);
    if (requests >= COLD_REQUESTS) return false;
    STORE(&hints.requests[size_class], requests + 1);
    return true;
}

struct visit {
    struct depot *depot;
    size_t size_class;
    size_t slabs_before;
};

static struct visit enter(size_t size_class) {
    struct depot *depot = &depots[size_class - 1];
    lock_acquire(&depot->lock);
    return (struct visit){depot, size_class, depot->slabs.slab_count};
}

static void leave(struct visit visit) {
    struct depot *depot = visit.depot;
    if (is_wide(visit.size_class)) {
        size_t more_slabs = depot->slabs.slab_count - visit.slabs_before;
        if (more_slabs != 0) FETCH_ADD(&hints.wide_slabs, more_slabs);
        bool has_blocks = depot->waiting_count > 0 || depot->slabs.partial.first;
        if (has_blocks != LOAD(&hints.has_blocks[visit.size_class]))
            STORE(&hints.has_blocks[visit.size_class], has_blocks);
    }
    lock_release(&depot->lock);
}

static void dissolve_waiting(struct depot *depot, size_t size_class) {
    while (depot->waiting_count > 0)
        slab_set_dissolve(&depot->slabs, size_class, depot->waiting[--depot->waiting_count]);
}

struct batch depot_take(size_t size_class, size_t wanted) {
    if (!may_grow(size_class) && !LOAD(&hints.has_blocks[size_class])) return (struct batch){NULL, 0};
    struct visit visit = enter(size_class);
    struct depot *depot = visit.depot;
    depot->given_since_take = 0;
    if (depot->waiting_count > 0) {
        struct batch batch = depot->waiting[--depot->waiting_count];
        leave(visit);
        return batch;
    }
    struct claims claims;
    slab_set_claim(&depot->slabs, size_class, wanted, may_grow(size_class), &claims);
    leave(visit);
    return claims_to_batch(&claims, size_class);
}

bool depot_give(size_t size_class, struct batch batch) {
    if (batch.count == 0) return false;
    struct visit visit = enter(size_class);
    struct depot *depot = visit.depot;
    depot->given_since_take += batch.count * class_size(size_class);
    bool is_ebbing = depot->given_since_take > EBB_BYTES;
    bool is_scattered = false;
    if (is_ebbing) dissolve_waiting(depot, size_class);
    if (is_ebbing || depot->waiting_count == WAITING_MAX) {
        is_scattered = slab_set_dissolve(&depot->slabs, size_class, batch) > batch.count / 2;
    } else {
        depot->waiting[depot->waiting_count++] = batch;
    }
    leave(visit);
    return is_ebbing && is_scattered;
}

bool depot_has_block_out(size_t size_class, const void *block) {
    struct visit visit = enter(size_class);
    const struct unit *slab = known_unit_at(block);
    bool is_out =
        LOAD(&slab->kind) == size_class && slab_block_is_out(slab, slab_index_of(block, class_reciprocal(size_class)));
    leave(visit);
    return is_out;
}

void depot_put_back(size_t size_class, void *block) {
    make_free_block(block, NULL);
    struct visit visit = enter(size_class);
    slab_set_dissolve(&visit.depot->slabs, size_class, (struct batch){block, 1});
    leave(visit);
}

void depots_flush(void) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        struct visit visit = enter(size_class);
        dissolve_waiting(visit.depot, size_class);
        leave(visit);
    }
}

size_t depots_discard_free_pages(void) {
    size_t discarded = 0;
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        struct visit visit = enter(size_class);
        discarded += slab_set_discard_free_pages(&visit.depot->slabs, size_class);
        leave(visit);
    }
    return discarded;
}

void depots_thin(void) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        struct visit visit = enter(size_class);
        if (visit.depot->given_since_take > EBB_BYTES) slab_set_thin(&visit.depot->slabs, size_class);
        leave(visit);
    }
}

struct class_usage depot_usage(size_t size_class) {
    struct visit visit = enter(size_class);
    struct class_usage usage = {visit.depot->slabs.out_count, 0};
    for (size_t index = 0; index < visit.depot->waiting_count; index++)
        usage.blocks_waiting += visit.depot->waiting[index].count;
    leave(visit);
    return usage;
}

void depots_visit_locks(lock_visitor *visit, void *context) {
    for (struct depot *depot = depots; depot < depots + CLASS_COUNT; depot++)
        visit(&depot->lock, context);
}

const char *small_batch_check(struct batch batch, size_t size_class) {
    uint32_t reciprocal = class_reciprocal(size_class);
    const struct free_block *block = batch.first;
    for (size_t index = 0; index < batch.count; index++) {
        REQUIRE(block, "a free list is shorter than its count");
        REQUIRE(kind_at(block) == size_class && is_block_start(block, reciprocal),
                "a free list leads outside its class");
        REQUIRE(slab_block_is_out(known_unit_at(block), slab_index_of(block, reciprocal)),
                "a listed block is also free in its slab");
        REQUIRE(has_cookie(block) && link_is_valid(block, block->link), "a free block was overwritten");
        block = next_free_block(block);
    }
    REQUIRE(!block, "a free list is longer than its count");
    return NULL;
}

static const char *check_every_slab(size_t slabs_of_class[KIND_COUNT]) {
    for (const struct zone *zone = NULL; (zone = zones_next(zone));) {
        for (const struct unit *unit = zone->units; unit < zone->units + UNITS_PER_ZONE; unit++) {
            size_t kind = LOAD(&unit->kind);
            const char *broken = is_slab_kind(kind) ? slab_check(unit, kind) : NULL;
            REQUIRE(!broken, broken);
            slabs_of_class[kind]++;
        }
    }
    return NULL;
}

const char *depots_check(size_t *slab_count) {
    size_t slabs_of_class[KIND_COUNT] = {0};
    const char *broken = check_every_slab(slabs_of_class);
    *slab_count = 0;
    for (size_t size_class = 1; size_class <= CLASS_COUNT && !broken; size_class++) {
        const struct depot *depot = &depots[size_class - 1];
        REQUIRE(depot->slabs.slab_count == slabs_of_class[size_class], "a class miscounts its slabs");
        *slab_count += depot->slabs.slab_count;
        broken = slab_set_check(&depot->slabs, size_class);
        for (size_t index = 0; index < depot->waiting_count && !broken; index++)
            broken = small_batch_check(depot->waiting[index], size_class);
    }
    return broken;
}
