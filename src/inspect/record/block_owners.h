/* Which account each recorded block is charged to, and which blocks are not to count as leaks.
 *
 * Records are shadow memory: they lie beside the heap, which so keeps its usual layout, and are found from a block's
 * address by arithmetic. Only a block's owner writes its record, or a dry run while the world is stopped. */
#pragma once

#include "heap/base/address_map.h"
#include "heap/tiers/chunk.h"
#include "heap/tiers/slab.h"
#include "os/lock.h"

#define ACCOUNT_BITS 29

/* Two words, so that it travels in registers. */
struct record {
    uint32_t account;  /* 0 for no record */
    bool is_condemned; /* by a dry run */
    bool is_ignored;   /* the program has said that it is no leak */
    size_t size;       /* as asked for */
};

/* A block that is not small takes the slot for its address, with any high half of its size in the next. A slab's blocks
 * take the first slots of their unit, so that long ones touch few pages. */
struct owner_slot {
    uint32_t account : ACCOUNT_BITS;
    uint32_t is_condemned : 1;
    uint32_t is_ignored : 1;
    uint32_t is_odd : 1; /* the block begins at the second of the two granules that share the slot */
    uint32_t size;
};

#define SLOTS_PER_UNIT (UNIT_SIZE / GRANULE)

ALWAYS_INLINE struct owner_slot *owner_slot_in(struct owner_slot *table, const void *block, size_t kind) {
    size_t index =
        is_slab_kind(kind) ? slab_index_of(block, class_reciprocal(kind)) : (uintptr_t)block % UNIT_SIZE / CHUNK_MIN;
    return table + (uintptr_t)block % ZONE_SIZE / UNIT_SIZE * SLOTS_PER_UNIT + index;
}

/* Where a block's record is to go. */
struct owner_place {
    struct owner_slot *slot; /* null if memory is short */
    bool is_large;
    bool is_odd;
};

/* It starts to fetch the slot, which is seldom in the cache, so that the caller can walk the stack meanwhile. */
ALWAYS_INLINE struct owner_place block_owners_place(const void *block) {
    struct owner_slot *table = shadow_at((uintptr_t)block);
    if (UNLIKELY(!table)) table = shadow_make((uintptr_t)block, UNITS_PER_ZONE * SLOTS_PER_UNIT * sizeof *table);
    size_t kind = kind_at(block);
    struct owner_slot *slot = LIKELY(table) ? owner_slot_in(table, block, kind) : NULL;
    __builtin_prefetch(slot, 1);
    return (struct owner_place){slot, kind == KIND_NONE, (uintptr_t)block / GRANULE % 2};
}

/* False if there is no such place. */
ALWAYS_INLINE bool block_owners_put(struct owner_place place, struct record record) {
    if (UNLIKELY(!place.slot)) return false;
    *place.slot = (struct owner_slot){record.account, record.is_condemned, record.is_ignored, place.is_odd,
                                      (uint32_t)record.size};
    if (place.is_large) place.slot[1].size = (uint32_t)(record.size >> 32);
    return true;
}

/* Safe on any address. */
ALWAYS_INLINE struct record block_owners_read(const void *block, bool erases) {
    struct owner_slot *table = shadow_at((uintptr_t)block);
    if (!table) return (struct record){0};
    size_t kind = kind_at(block);
    struct owner_slot *slot = owner_slot_in(table, block, kind);
    struct record record = {slot->account, slot->is_condemned, slot->is_ignored, slot->size};
    if (!record.account) return record;
    if (kind == KIND_NONE) record.size |= (size_t)slot[1].size << 32;
    if (erases) *slot = (struct owner_slot){0};
    return record;
}

struct record block_owners_get(const void *block);

/* Marks the recorded block that `address` points into, and returns whether there is one. */
bool block_owners_ignore(const void *address);

/* For a block that sampling has passed by. Does nothing if memory is short. */
void block_owners_ignore_unrecorded(const void *block);

void block_owners_visit_lock(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. Whether an exempt library has allocated the block. */
bool block_owners_is_exempt(const void *block);

/* Whether it is to be taken for a root when leaks are sought: it is exempt or ignored, or a thread that a fork has left
 * behind may have had the only pointer to it. */
bool block_owners_is_no_leak(const void *block);

/* Within a survey. Passes over an address that is now in a recorded block, whose record is what counts. */
void block_owners_visit_unrecorded(void (*visit)(uintptr_t address));
