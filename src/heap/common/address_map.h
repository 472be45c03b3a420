/* Finds, without a lock, what the heap keeps at any address. */
#pragma once

#include "base/compiler.h"
#include "base/list.h"
#include "heap/common/layout.h"
#include "os/atomic.h"
#include "os/lock.h"

enum run_state { IN_USE, DIRTY, CLEAN };

/* The record of one unit. The page heap's lock guards it while it is free, and its user's lock while it is not. */
struct CACHE_ALIGNED unit {
    struct list_node node; /* among free runs, or among its class's slabs */
    char *start;
    _Atomic uint8_t kind;
    _Atomic uint8_t arena; /* for KIND_CHUNKS, the arena's number plus one; otherwise 0 */

    /* The page heap's. State and length are set only on the first and last unit of a free run. */
    uint8_t run_state;
    bool is_stale; /* discarding failed, so the unit is clean but not zero */
    uint32_t run_length;

    /* The collector's, if a chunk of its own has ever been here. Released when it is set. */
    struct chunk_table *_Atomic chunk_table;

    /* A slab's; see slab.h and collected_slab.h. */
    union {
        uint64_t *free_bits;
        struct collected_slab *collected_slab;
    };
    uint64_t words_with_bits;
    uint16_t carved_count;
    uint16_t out_count;
    uint16_t out_when_thinned; /* 0 if it has not been since its last claim */

    _Atomic bool is_thinned;
};

enum zone_advice { NO_ADVICE, ADVISED_HUGE, ADVISED_PLAIN };

struct zone {
    struct unit units[UNITS_PER_ZONE];
    struct list_node node; /* among all mapped zones, or among spare records */
    uint8_t clean_count;   /* units */
    uint8_t advice;
    bool was_huge; /* until part of it was given back */
};

/* One zone-sized stretch of address space. A large mapping is at least that long, so at most one starts in it. */
struct map_entry {
    struct zone *_Atomic zone; /* released once its units are set up; acquired in zone_at */
    char *_Atomic large_start; /* of a live large block */
    _Atomic size_t large_size;
    _Atomic uint32_t large_lineage;
    _Atomic bool large_is_huge;
    uint8_t large_state; /* the collector's; 0 for an ordinary block, or none */
};

/* A two-level tree covers all 48 bits. A leaf is 128 KiB for 8 GiB of addresses, and mostly never touched. */
#define ADDRESS_BITS 48
#define LEAF_BITS 12
#define LEAF_COUNT ((size_t)1 << (ADDRESS_BITS - ZONE_SHIFT - LEAF_BITS))

/* In front of the tree, a flat table holds the kind of each unit in a window of 64 GiB, where the heap grows. It is
 * all that free needs. The window reserves nothing: other mappings in it just read as KIND_NONE. */
#define WINDOW_UNITS ((size_t)1 << 20)

struct address_map {
    uintptr_t window_first_unit; /* set before the first block exists */
    _Atomic uint8_t window_kinds[WINDOW_UNITS];
    struct map_entry *_Atomic leaves[LEAF_COUNT]; /* released when installed; acquired in map_entry_at */
};

extern HIDDEN struct address_map address_map;

/* Null where the heap has never been near. */
static inline struct map_entry *map_entry_at(const void *address) {
    uintptr_t zone = (uintptr_t)address >> ZONE_SHIFT;
    if (zone >> LEAF_BITS >= LEAF_COUNT) return NULL;
    struct map_entry *leaf = LOAD_ACQUIRE(&address_map.leaves[zone >> LEAF_BITS]);
    return leaf ? &leaf[zone & low_bits(LEAF_BITS)] : NULL;
}

static inline struct zone *zone_at(const void *address) {
    struct map_entry *entry = map_entry_at(address);
    return entry ? LOAD_ACQUIRE(&entry->zone) : NULL;
}

static inline struct unit *unit_at(const void *address) {
    struct zone *zone = zone_at(address);
    return zone ? &zone->units[((uintptr_t)address >> UNIT_SHIFT) % UNITS_PER_ZONE] : NULL;
}

/* These two are for addresses known to be in a mapped zone. */
static inline struct zone *known_zone_at(const void *address) {
    struct zone *zone = zone_at(address);
    if (!zone) __builtin_unreachable();
    return zone;
}

static inline struct unit *known_unit_at(const void *address) {
    return &known_zone_at(address)->units[((uintptr_t)address >> UNIT_SHIFT) % UNITS_PER_ZONE];
}

ALWAYS_INLINE size_t window_index(const void *address) {
    return ((uintptr_t)address >> UNIT_SHIFT) - address_map.window_first_unit;
}

/* KIND_NONE also outside the window, and for a unit that is hidden from it. */
ALWAYS_INLINE size_t kind_in_window(const void *address) {
    size_t index = window_index(address);
    return LIKELY(index < WINDOW_UNITS) ? LOAD(&address_map.window_kinds[index]) : KIND_NONE;
}

static inline size_t kind_at(const void *address) {
    size_t kind = kind_in_window(address);
    if (LIKELY(kind != KIND_NONE)) return kind;
    struct unit *unit = unit_at(address);
    return unit ? LOAD(&unit->kind) : KIND_NONE;
}

void unit_set_kind(struct unit *unit, size_t kind);

/* Sends frees into the unit down the slow path, until its kind is set again. */
void unit_hide_from_window(const struct unit *unit);

/* Centres the window on the heap's first zone, as the kernel may place later ones on either side. */
void address_map_place_window(const void *first_zone);

/* These bracket the making of one entry. Only `begin` can fail, so a call to the kernel that cannot be undone may
 * stand between them. Pass null to `finish` if no entry is needed after all. */
bool address_map_begin(void);
struct map_entry *address_map_finish(const void *address);

typedef void entry_visitor(struct map_entry *entry, void *context);
void address_map_visit_entries(entry_visitor *visit, void *context);
void address_map_visit_lock(lock_visitor *visit, void *context);
