#include "heap/small/small_lists.h"

#include "heap/small/depot.h"
#include "heap/small/slab.h"
#include "os/racy.h"

/* A list starts at a few cache lines' worth, so that a thousand quiet threads hold little, and doubles each time
 * that it misses, up to a batch whose trip to the depot costs little per block. */
#define FIRST_BATCH_BYTES 256
#define FULL_BATCH_BYTES (16 * KIB)
#define FULL_BATCH_BLOCKS 512

static uint16_t first_limit(size_t size_class) {
    return (uint16_t)max_size(FIRST_BATCH_BYTES / (uint32_t)class_size(size_class), 1);
}

static uint16_t doubled_limit(size_t limit, size_t size_class) {
    size_t full = min_size((uint32_t)FULL_BATCH_BYTES / (uint32_t)class_size(size_class), FULL_BATCH_BLOCKS);
    return (uint16_t)min_size(2 * limit, full);
}

static struct batch batch_on_list(const struct small_lists *small, size_t size_class) {
    const struct block_list *list = &small->lists[size_class];
    return (struct batch){list->head, (size_t)(small->reserves[size_class].limit - list->room)};
}

static struct batch take_spare(struct list_reserve *reserve) {
    struct batch spare = {reserve->spare, reserve->spare_count};
    reserve->spare = NULL;
    reserve->spare_count = 0;
    return spare;
}

static void install(struct small_lists *small, size_t size_class, struct batch batch, size_t limit) {
    limit = max_size(limit, batch.count);
    small->reserves[size_class].limit = (uint16_t)limit;
    small->lists[size_class].head = batch.first;
    small->lists[size_class].room = (int32_t)(limit - batch.count);
}

void small_lists_set_up(struct small_lists *small) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        small->lists[size_class].reciprocal = class_reciprocal(size_class);
        install(small, size_class, (struct batch){NULL, 0}, first_limit(size_class));
    }
}

void *small_lists_refill(struct small_lists *small, size_t size_class) {
    struct list_reserve *reserve = &small->reserves[size_class];
    struct batch batch = take_spare(reserve);
    if (!batch.first) {
        if (depot_is_cold(size_class)) return NULL;
        batch = depot_take(size_class, reserve->limit);
    }
    small->short_of_slabs &= ~bit((unsigned)size_class - 1);
    if (!batch.first) {
        small->short_of_slabs |= bit((unsigned)size_class - 1);
        return NULL;
    }
    reserve->is_ebbing = false;
    reserve->was_used = true;
    install(small, size_class, batch, doubled_limit(reserve->limit, size_class));
    return block_list_pop(&small->lists[size_class]);
}

/* The spare stays, and the batch that goes is the one just freed: if it is dissolved, it is still in the cache. */
void small_lists_overflow(struct small_lists *small, size_t size_class, void *block) {
    struct list_reserve *reserve = &small->reserves[size_class];
    struct batch full = {small->lists[size_class].head, reserve->limit};
    size_t limit = doubled_limit(reserve->limit, size_class);

    if (reserve->spare || reserve->is_ebbing) {
        reserve->is_ebbing = depot_give(size_class, full);
    } else {
        reserve->spare = full.first;
        reserve->spare_count = (uint16_t)full.count;
    }
    /* Each block that an ebbing list holds may be all that keeps a slab. */
    if (reserve->is_ebbing) {
        depot_give(size_class, take_spare(reserve));
        limit = max_size(reserve->limit / 4, first_limit(size_class));
    }
    reserve->was_used = true;
    make_free_block(block, NULL);
    install(small, size_class, (struct batch){block, 1}, limit);
}

static void flush_list(struct small_lists *small, size_t size_class, size_t new_limit) {
    depot_give(size_class, take_spare(&small->reserves[size_class]));
    depot_give(size_class, batch_on_list(small, size_class));
    install(small, size_class, (struct batch){NULL, 0}, max_size(new_limit, first_limit(size_class)));
}

void small_lists_sweep(struct small_lists *small, size_t size_class) {
    struct list_reserve *reserve = &small->reserves[size_class];
    const struct block_list *list = &small->lists[size_class];
    if (!reserve->was_used && list->room == reserve->room_at_sweep) flush_list(small, size_class, reserve->limit / 2);
    reserve->was_used = false;
    reserve->room_at_sweep = (int16_t)list->room;
}

void small_lists_flush(struct small_lists *small) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
        flush_list(small, size_class, 0);
}

RACY_READER size_t small_lists_count(const struct small_lists *small, size_t size_class) {
    const struct list_reserve *reserve = &small->reserves[size_class];
    long count =
        (long)RACY_READ(reserve->limit) - RACY_READ(small->lists[size_class].room) + RACY_READ(reserve->spare_count);
    return count > 0 ? (size_t)count : 0;
}

const char *small_lists_check(const struct small_lists *small) {
    const char *broken = NULL;
    for (size_t size_class = 1; size_class <= CLASS_COUNT && !broken; size_class++) {
        const struct list_reserve *reserve = &small->reserves[size_class];
        int32_t room = small->lists[size_class].room;
        REQUIRE(room >= 0 && room <= reserve->limit, "a free list is past its limit");
        broken = small_batch_check(batch_on_list(small, size_class), size_class);
        if (!broken) broken = small_batch_check((struct batch){reserve->spare, reserve->spare_count}, size_class);
    }
    return broken;
}
