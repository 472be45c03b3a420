#include "inspect/record/block_owners.h"

#include "heap/base/address_map.h"
#include "heap/tiers/chunk.h"
#include "heap/tiers/slab.h"
#include "inspect/record/stack_totals.h"

/* A block that is not small takes the slot for its address, with any high half of its size in the next. A slab's blocks
 * take the first slots of their unit, so that long ones touch few pages. */
struct slot {
    uint32_t account : 31;
    uint32_t is_condemned : 1;
    uint32_t size;
};

#define SLOTS_PER_UNIT (UNIT_SIZE / GRANULE)

static struct slot *slot_in(struct slot *table, const void *block, size_t kind) {
    size_t index =
        is_slab_kind(kind) ? slab_index_of(block, class_reciprocal(kind)) : (uintptr_t)block % UNIT_SIZE / CHUNK_MIN;
    return table + (uintptr_t)block % ZONE_SIZE / UNIT_SIZE * SLOTS_PER_UNIT + index;
}

bool block_owners_put(const void *block, struct record record) {
    struct slot *table = shadow_at((uintptr_t)block);
    if (UNLIKELY(!table)) table = shadow_make((uintptr_t)block, UNITS_PER_ZONE * SLOTS_PER_UNIT * sizeof *table);
    if (UNLIKELY(!table)) return false;
    size_t kind = kind_at(block);
    struct slot *slot = slot_in(table, block, kind);
    *slot = (struct slot){record.account, record.is_condemned, (uint32_t)record.size};
    if (kind == KIND_NONE) slot[1].size = (uint32_t)(record.size >> 32);
    return true;
}

ALWAYS_INLINE struct record read_record(const void *block, bool erases) {
    struct slot *table = shadow_at((uintptr_t)block);
    if (!table) return (struct record){0};
    size_t kind = kind_at(block);
    struct slot *slot = slot_in(table, block, kind);
    struct record record = {slot->account, slot->is_condemned, slot->size};
    if (!record.account) return record;
    if (kind == KIND_NONE) record.size |= (size_t)slot[1].size << 32;
    if (erases) *slot = (struct slot){0};
    return record;
}

struct record block_owners_get(const void *block) {
    return read_record(block, false);
}

struct record block_owners_take(const void *block) {
    return read_record(block, true);
}

bool block_is_exempt(const void *block) {
    return stack_totals_account(block_owners_get(block).account)->is_exempt;
}
