#include "heap/tiers/depot.h"

#include "heap/base/metadata.h"
#include "heap/tiers/survivors.h"

#define RECORDS_AT_ONCE 32

/* A batch is tidy if, of its first TIDY_SAMPLE links, three quarters lead at most TIDY_REACH blocks away. */
#define TIDY_SAMPLE 8
#define TIDY_REACH 8

struct waiting_batch *depot_make_records(void) {
    return metadata_allocate(RECORDS_AT_ONCE * sizeof(struct waiting_batch));
}

void depot_add_records(struct depot *depot, struct waiting_batch *records) {
    for (size_t index = 0; records && index < RECORDS_AT_ONCE; index++) {
        records[index].next = depot->spare_records;
        depot->spare_records = &records[index];
    }
}

void depot_put(struct depot *depot, size_t size_class, struct batch batch) {
    struct waiting_batch *record = depot->spare_records;
    depot->spare_records = record->next;
    *record = (struct waiting_batch){depot->classes[size_class - 1].newest, batch};
    depot->classes[size_class - 1].newest = record;
    depot->classes[size_class - 1].block_count += batch.count;
    depot->classes_with_batches |= class_bit(size_class);
    depot->idle.bytes += batch.count * class_size(size_class);
}

struct batch depot_take(struct depot *depot, size_t size_class) {
    struct waiting_batch *record = depot->classes[size_class - 1].newest;
    if (!record) return (struct batch){NULL, 0};
    depot->classes[size_class - 1].newest = record->next;
    depot->classes[size_class - 1].block_count -= record->batch.count;
    if (!record->next) depot->classes_with_batches &= ~class_bit(size_class);
    record->next = depot->spare_records;
    depot->spare_records = record;
    idle_remove(&depot->idle, record->batch.count * class_size(size_class));
    return record->batch;
}

bool batch_is_tidy(struct batch batch, size_t size_class) {
    size_t reach = TIDY_REACH * class_size(size_class);
    size_t near = 0;
    if (batch.count <= TIDY_SAMPLE) return false;
    for (size_t step = 0; step < TIDY_SAMPLE; step++) {
        struct free_block *next = next_free_block(batch.first);
        if (UNLIKELY(!next)) report_misuse(BROKEN_LINK, batch.first);
        near += bytes_between(batch.first, next) + reach <= 2 * reach;
        batch.first = next;
    }
    return near >= TIDY_SAMPLE * 3 / 4;
}

static bool is_out_for_class(struct free_block *block, size_t size_class) {
    const struct unit *unit = unit_at(block);
    size_t kind = unit ? LOAD(&unit->kind) : KIND_NONE;
    uint32_t reciprocal = class_reciprocal(size_class);
    if (kind != KIND_CHUNKS)
        return kind == size_class && is_block_start(block, reciprocal) &&
               slab_block_is_out(unit, slab_index_of(block, reciprocal));
    const struct chunk *chunk = chunk_of(block);
    return survivor_class_of(unit, block) == size_class ||
           (header_is_intact(chunk) && !is_free(chunk) && chunk_usable_size(chunk) >= class_size(size_class));
}

const char *batch_check(struct batch batch, size_t size_class) {
    struct free_block *block = batch.first;
    for (size_t index = 0; index < batch.count; index++) {
        REQUIRE(block, "a free list is shorter than its count");
        REQUIRE(is_out_for_class(block, size_class), "a free list is not of blocks that its class has out");
        REQUIRE(has_cookie(block) && link_is_valid(block, block->link), "a free block was overwritten");
        block = next_free_block(block);
    }
    REQUIRE(!block, "a free list is longer than its count");
    return NULL;
}

const char *depot_check(const struct depot *depot) {
    size_t bytes = 0;
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        const struct waiting_batch *record = depot->classes[size_class - 1].newest;
        REQUIRE(!record == !(depot->classes_with_batches & class_bit(size_class)), "a depot disagrees with its bits");
        for (; record; record = record->next) {
            const char *broken = batch_check(record->batch, size_class);
            REQUIRE(!broken, broken);
            bytes += record->batch.count * class_size(size_class);
        }
    }
    REQUIRE(bytes == depot->idle.bytes, "a depot miscounts its batches");
    return NULL;
}
