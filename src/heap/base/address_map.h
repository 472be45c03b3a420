/* Finds, without a lock, what the heap keeps at any address.
 *
 * A three-level radix tree has an entry for each zone, which leads to the records of its units or describes a large
 * block. In front of the tree, a flat table holds the kind of each unit in the window, the stretch of addresses where
 * the heap grows. That table is all that free's fast path reads. */
#pragma once

#include "base/compiler.h"
#include "base/list.h"
#include "base/range.h"
#include "heap/base/layout.h"
#include "os/atomic.h"
#include "os/lock.h"

enum run_state { IN_USE, DIRTY, CLEAN };

/* The record of one unit. The page heap's lock guards it while it is free, and its user's lock while it is not. */
struct CACHE_ALIGNED unit {
    union {
        struct list_node node; /* among free runs, or among its class's slabs */
        struct {
            void *_Atomic managed_heap;    /* released once the unit is set up for it */
            void *_Atomic managed_nursery; /* the thread whose nursery it is in, or null */
        };
    };
    char *start;
    struct shard *_Atomic owner; /* null unless it is a slab or holds chunks */

    /* The collector's, if a chunk of its own has ever been here. Released when it is set. */
    struct chunk_table *_Atomic chunk_table;

    /* A slab's; see slab.h, survivors.h and collected_slab.h. */
    union {
        uint64_t words_with_bits;
        struct collected_slab *collected_slab;
        struct managed_unit *managed_head; /* not a slab's: the unit that has this one's side table */
    };
    uint16_t carved_count;
    uint16_t out_count;
    uint8_t fullness;
    bool is_untouched; /* past its carved blocks */
    _Atomic uint8_t survivor_class;

    _Atomic uint8_t kind; /* released when a slab turns into chunks; acquired in identify_outside_window */

    /* The page heap's. The first three are set only on the first and last unit of a free run. */
    uint32_t run_length;
    uint8_t run_state;
    bool starts_run;
    bool is_stale; /* discarding failed, so the unit is clean but not zero */
};

/* Each unit has room for two bits a granule. Its cache lines are interleaved with those of the zone's other units, so
 * that slabs of long blocks, which need one line each, share a page with the units' records. */
#define WORDS_PER_LINE (CACHE_LINE / sizeof(uint64_t))
#define BITMAP_LINES (2 * UNIT_SIZE / GRANULE / 8 / CACHE_LINE)

/* Made when a unit of the zone is first mapped, and kept for good. A unit's bitmap is zero while it is free. */
struct zone {
    struct unit units[UNITS_PER_ZONE];
    uint64_t bitmaps[BITMAP_LINES][UNITS_PER_ZONE][WORDS_PER_LINE];
};

/* One zone of address space. A large block's mapping is at least that long, so at most one starts in it. */
struct CACHE_ALIGNED map_entry {
    struct zone *_Atomic zone;
    _Atomic uint32_t mapped;     /* a bit for each unit; released once its record is set up, acquired in unit_at */
    uint32_t vacant;             /* a bit for each unit that the heap has reserved and no longer uses */
    _Atomic bool is_huge;        /* the units may be one huge page */
    _Atomic bool may_be_unsplit; /* part of that has gone back since a fork */
    void *_Atomic shadow;        /* a mode's table on the blocks here; released when it is set */

    char *_Atomic large_start; /* of a live large block */
    _Atomic size_t large_size;
    struct shard *_Atomic large_owner;
    _Atomic uint32_t large_lineage;
    _Atomic uint8_t large_flags;
    _Atomic uint8_t large_magnitude;
    uint8_t large_state; /* the collector's; 0 for an ordinary block, or none */
};

#define LEAF_BITS 9
#define BRANCH_BITS 12
#define ROOT_BITS (ADDRESS_BITS - ZONE_SHIFT - LEAF_BITS - BRANCH_BITS)

/* A branch or a leaf. Each pointer to one is released when it is installed, and acquired in map_entry_at. */
union map_node {
    union map_node *_Atomic leaves[1 << BRANCH_BITS];
    struct map_entry entries[1 << LEAF_BITS];
};

/* The window reserves nothing: other mappings in it read as KIND_NONE. */
struct address_map {
    uintptr_t window_start; /* this and the next are set before the first block exists */
    _Atomic uint8_t *window_kinds;
    _Atomic size_t window_size; /* bytes; only grows. Released once the table covers it; acquired in window_size */
    union map_node *_Atomic branches[1 << ROOT_BITS];
};

extern HIDDEN struct address_map address_map;

/* Null where the heap has never been near. */
static inline struct map_entry *map_entry_at(const void *address) {
    uintptr_t zone = (uintptr_t)address >> ZONE_SHIFT;
    if (UNLIKELY((uintptr_t)address >> ADDRESS_BITS)) return NULL;
    union map_node *branch = LOAD_ACQUIRE(&address_map.branches[zone >> (LEAF_BITS + BRANCH_BITS)]);
    union map_node *leaf = branch ? LOAD_ACQUIRE(&branch->leaves[zone >> LEAF_BITS & low_bits(BRANCH_BITS)]) : NULL;
    return leaf ? &leaf->entries[zone & low_bits(LEAF_BITS)] : NULL;
}

static inline struct map_entry *known_entry_at(const void *address) {
    struct map_entry *entry = map_entry_at(address);
    if (!entry) __builtin_unreachable();
    return entry;
}

static inline unsigned place_in_zone(const void *address) {
    return ((uintptr_t)address >> UNIT_SHIFT) % UNITS_PER_ZONE;
}

/* Null unless the heap has a unit mapped there. */
static inline struct unit *unit_at(const void *address) {
    struct map_entry *entry = map_entry_at(address);
    if (!entry || !(LOAD_ACQUIRE(&entry->mapped) >> place_in_zone(address) & 1)) return NULL;
    return &LOAD(&entry->zone)->units[place_in_zone(address)];
}

static inline struct unit *known_unit_at(const void *address) {
    return &LOAD(&known_entry_at(address)->zone)->units[place_in_zone(address)];
}

static inline struct unit *unit_of(const struct list_node *node) {
    return CONTAINER_OF(node, struct unit, node);
}

static inline uint64_t *unit_bitmap_word(const struct unit *unit, size_t word) {
    uint64_t *first_line = (uint64_t *)((uintptr_t)unit + offsetof(struct zone, bitmaps));
    return first_line + word / WORDS_PER_LINE * WORDS_PER_LINE * UNITS_PER_ZONE + word % WORDS_PER_LINE;
}

ALWAYS_INLINE size_t window_size(void) {
    return LOAD_ACQUIRE(&address_map.window_size);
}

ALWAYS_INLINE size_t window_offset(const void *address) {
    return (uintptr_t)address - address_map.window_start;
}

static inline bool is_in_window(const void *address) {
    return window_offset(address) < window_size();
}

/* The table holds twice the kind, which saves the fast path a shift. */
ALWAYS_INLINE size_t twice_kind_at_offset(size_t offset) {
    return LOAD(&address_map.window_kinds[offset >> UNIT_SHIFT]);
}

/* KIND_NONE also outside the window, and for a unit that is hidden from it. */
ALWAYS_INLINE size_t kind_in_window(const void *address) {
    return LIKELY(is_in_window(address)) ? twice_kind_at_offset(window_offset(address)) / 2 : KIND_NONE;
}

static inline size_t kind_at(const void *address) {
    size_t kind = kind_in_window(address);
    if (LIKELY(kind != KIND_NONE)) return kind;
    struct unit *unit = unit_at(address);
    return unit ? LOAD(&unit->kind) : KIND_NONE;
}

/* The mode's table for the zone, or null if it has none. */
ALWAYS_INLINE void *shadow_at(uintptr_t address) {
    struct map_entry *entry = map_entry_at((const void *)address);
    return LIKELY(entry) ? LOAD_ACQUIRE(&entry->shadow) : NULL;
}

/* For a block's address. Makes a zeroed table of `size` bytes unless there is one. Null if memory is short. */
COLD void *shadow_make(uintptr_t address, size_t size);

void unit_set_kind(struct unit *unit, size_t kind);

/* Sends frees into the unit down the slow path, until its kind is set again. */
void unit_hide_from_window(const struct unit *unit);

/* Call once, before the first block. */
void window_place(void);

/* Widens the window, if it can, to well past `end`. */
void window_cover(const char *end);

/* The entry for an address, made if need be. Null if memory is short. Takes no lock. */
struct map_entry *map_entry_make(const void *address);

/* Nodes in hand, with which making an entry cannot fail: for after a system call that cannot be undone. */
struct map_spares {
    union map_node *nodes[2];
};

bool map_spares_take(struct map_spares *spares);

/* Makes the entry for `address` unless that is null, and gives back the nodes that are left. */
void map_spares_spend(struct map_spares *spares, const void *address);

/* These two go in address order. A unit is visited if it is mapped; the first result that is not null ends the walk. */
typedef void entry_visitor(struct map_entry *entry, void *context);
typedef const char *unit_visitor(struct unit *unit, void *context);
void address_map_visit_entries(entry_visitor *visit, void *context);
const char *address_map_visit_units(unit_visitor *visit, void *context);

/* The least range of whole zones that holds every mapped unit in the window, or every one outside it. */
struct range address_map_hull(bool in_window);

void address_map_visit_lock(lock_visitor *visit, void *context);
