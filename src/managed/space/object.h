/* A managed object: one header word, and then a body that is aligned to 16 bytes. Its address is the body's.
 *
 *   small   | hash 26 | reversal index 10 | cells 10 | type 14 | 0 | PINNED | state 2 |
 *   large   |               cells 46                 | type 14 | 1 | PINNED | state 2 |
 *   moved   |                    the copy's address                         |  MOVED  |
 *
 * A cell is 16 bytes, and an object's first one begins with its header. A large object never moves, so its address
 * serves as its hash, and it ends in a trailer.
 *
 * A marker may read headers and children while their owner changes them, so both are atomic. Unless a comment says
 * otherwise, the accesses pair with nothing: a handshake has ordered all that the marker relies on. */
#pragma once

#include "heap/base/address_map.h"
#include "pacmalloc_managed.h"
#include "typed/types.h"

typedef _Atomic uintptr_t __attribute__((may_alias)) slot;

/* As STORE and STORE_RELEASE, without their word to helgrind, which would double the cost of a tracing loop. */
#define PUT(object, value) atomic_store_explicit(object, value, memory_order_relaxed)
#define PUT_RELEASE(object, value) atomic_store_explicit(object, value, memory_order_release)

/* - a young object is in its thread's nursery. A private one is old, and only one thread can reach it
 * - only its own thread's roots, young objects and remembered slots refer to a young object
 * - a shared object refers only to shared ones */
enum { YOUNG = 0, PRIVATE = PAC_MANAGED_OLD_, MOVED = 2, SHARED = 3, STATE_BITS = 3, PINNED = 4, LARGE_OBJECT = 8 };

#define CELL GRANULE
#define HEADER_SIZE sizeof(uintptr_t)
#define TYPE_SHIFT 4
#define CELLS_SHIFT (PAC_MANAGED_BYTES_SHIFT_ + 4)
#define SMALL_FIELD_BITS 10
#define INDEX_SHIFT (CELLS_SHIFT + SMALL_FIELD_BITS)
#define HASH_SHIFT (INDEX_SHIFT + SMALL_FIELD_BITS)
#define SMALL_CELLS_MAX ((PAC_MANAGED_SMALL_MAX + HEADER_SIZE) / CELL)

_Static_assert(TYPE_COUNT_MAX << TYPE_SHIFT == PAC_MANAGED_TYPE_BITS_, "the header has room for every type");

struct trailer {
    size_t reversal_index;
    char *next_to_scan; /* the marker's; null unless the object is on its list */
};

ALWAYS_INLINE slot *header_slot(const char *object) {
    return (slot *)(void *)(object - HEADER_SIZE);
}

ALWAYS_INLINE uintptr_t header_word(const char *object) {
    return LOAD(header_slot(object));
}

ALWAYS_INLINE bool is_old(uintptr_t header) {
    return header & PAC_MANAGED_OLD_;
}

ALWAYS_INLINE bool has_moved(uintptr_t header) {
    return (header & STATE_BITS) == MOVED;
}

ALWAYS_INLINE char *moved_to(uintptr_t header) {
    return (char *)(header - MOVED);
}

ALWAYS_INLINE size_t small_cells_in(uintptr_t header) {
    return header >> CELLS_SHIFT & low_bits(SMALL_FIELD_BITS);
}

ALWAYS_INLINE size_t cells_in(uintptr_t header) {
    return UNLIKELY(header & LARGE_OBJECT) ? header >> CELLS_SHIFT : small_cells_in(header);
}

ALWAYS_INLINE const struct pac_type *type_in(uintptr_t header) {
    return LOAD(&types[(header & PAC_MANAGED_TYPE_BITS_) >> TYPE_SHIFT]);
}

static inline struct trailer *trailer_of(char *object, uintptr_t header) {
    return (struct trailer *)(void *)(object - HEADER_SIZE + cells_in(header) * CELL) - 1;
}

/* Padding counts among the trailing children. It is zero, which is never a reference. */
ALWAYS_INLINE size_t slot_count_in(uintptr_t header, const struct pac_type *type) {
    if (!type->has_trailing_children) return type->child_count;
    size_t size = cells_in(header) * CELL - HEADER_SIZE - (header & LARGE_OBJECT ? sizeof(struct trailer) : 0);
    return type->child_count + (size - type->size) / sizeof(slot);
}

ALWAYS_INLINE slot *slot_at(char *object, const struct pac_type *type, size_t index) {
    if (index < type->child_count) return (slot *)(void *)(object + type->child_offsets[index]);
    return (slot *)(void *)(object + type->size) + (index - type->child_count);
}

typedef void slot_visitor(slot *place, void *context);

/* For a type whose `child_words` are simple. */
ALWAYS_INLINE void visit_simple_slots(char *object, uint64_t child_words, slot_visitor *visit, void *context) {
    for (; child_words; child_words = without_lowest_bit(child_words))
        visit((slot *)(void *)object + lowest_bit(child_words), context);
}

ALWAYS_INLINE void visit_slots(char *object, uintptr_t header, slot_visitor *visit, void *context) {
    const struct pac_type *type = type_in(header);
    if (LIKELY(!(type->child_words & NOT_SIMPLE))) {
        visit_simple_slots(object, type->child_words, visit, context);
        return;
    }
    size_t fixed = type->child_count;
    for (size_t index = 0; index < fixed; index++)
        visit((slot *)(void *)(object + type->child_offsets[index]), context);
    slot *place = (slot *)(void *)(object + type->size);
    for (slot *end = place + (slot_count_in(header, type) - fixed); place < end; place++)
        visit(place, context);
}

/* In whole words, as another collector may stop this thread anywhere and look for pointers. */
ALWAYS_INLINE void copy_cell(char *to, const char *from) {
    __builtin_memcpy(to - HEADER_SIZE, from - HEADER_SIZE, CELL);
}

/* Entries in a direct-mapped cache of the units that managed heaps hold. So many cover 8 GiB. */
#define KNOWN_UNIT_COUNT ((size_t)1 << 17)

/* How a heap's words hold references. Loops keep a copy in registers. */
struct tagging {
    uintptr_t tag_mask;
    uintptr_t tag;
    uintptr_t address_mask;
    _Atomic uint32_t *known_units; /* see known_unit_value */
};

ALWAYS_INLINE _Atomic uint32_t *known_unit_entry(const struct tagging *tagging, uintptr_t address) {
    return &tagging->known_units[(address >> UNIT_SHIFT) % KNOWN_UNIT_COUNT];
}

/* The entry's index implies the lowest bit of the unit's number, which is used instead to say whether it is in a
 * nursery. Only the nursery's own thread relies on that. No unit has an address below this, so 0 stands for none. */
#define LOWEST_UNIT (2 * UNIT_SIZE)

ALWAYS_INLINE uintptr_t known_unit_value(uintptr_t address, bool is_in_nursery) {
    return (address >> UNIT_SHIFT & ~(uintptr_t)1) | is_in_nursery;
}

ALWAYS_INLINE bool may_be_reference(const struct tagging *tagging, uintptr_t word) {
    bool has_tag = (word & tagging->tag_mask) == tagging->tag;
    bool has_address = (word & tagging->address_mask) >= LOWEST_UNIT;
    return has_tag & has_address;
}

/* If not, the address map has the answer. */
ALWAYS_INLINE bool is_in_known_unit(const struct tagging *tagging, uintptr_t address) {
    return (LOAD(known_unit_entry(tagging, address)) | 1) == known_unit_value(address, true);
}

COLD bool is_in_managed_unit(uintptr_t address);

/* The object that a child or a precise root refers to, or null. */
ALWAYS_INLINE char *referent_of(const struct tagging *tagging, uintptr_t word) {
    uintptr_t address = word & tagging->address_mask;
    if (!may_be_reference(tagging, word)) return NULL;
    return LIKELY(is_in_known_unit(tagging, address)) || is_in_managed_unit(address) ? (char *)address : NULL;
}

/* The same, but it may also be null for an object that is old. That saves a cache miss on its header. */
ALWAYS_INLINE char *referent_unless_old(const struct tagging *tagging, uintptr_t word) {
    uintptr_t address = word & tagging->address_mask;
    if (!may_be_reference(tagging, word)) return NULL;
    uintptr_t difference = LOAD(known_unit_entry(tagging, address)) ^ known_unit_value(address, false);
    return difference == 1 || (UNLIKELY(difference != 0) && is_in_managed_unit(address)) ? (char *)address : NULL;
}

ALWAYS_INLINE uintptr_t with_referent(const struct tagging *tagging, uintptr_t word, const char *object) {
    return (word & ~tagging->address_mask) | (uintptr_t)object;
}
