#include "typed/types.h"

#include <errno.h>
#include <string.h>

#include "heap/modes/modes.h"
#include "os/memory.h"

struct pac_type *_Atomic *types;
static _Atomic size_t last_number; /* released once there is a table */

static bool is_plausible(const struct pac_layout *layout) {
    return layout->name && layout->size <= TYPED_SIZE_MAX && layout->child_count <= layout->size / sizeof(void *) &&
           (layout->child_offsets || layout->child_count == 0) &&
           (!layout->has_trailing_children || layout->size % sizeof(void *) == 0);
}

/* Sorts them by way of a bit for each word, which also finds any that is given twice. Returns an error number, or 0. */
static int copy_offsets(struct pac_type *type, const struct pac_layout *layout) {
    size_t word_count = layout->child_count > 0 ? layout->size / sizeof(void *) : 0;
    uint64_t *bits = ordinary_allocate((word_count / 64 + 1) * sizeof *bits, GRANULE, true);
    if (!bits) return ENOMEM;
    for (size_t index = 0; index < layout->child_count; index++) {
        size_t word = layout->child_offsets[index] / sizeof(void *);
        if (word < word_count && layout->child_offsets[index] % sizeof(void *) == 0) bits[word / 64] |= bit(word % 64);
    }
    for (size_t first = 0; first < word_count; first += 64) {
        for (uint64_t rest = bits[first / 64]; rest; rest = without_lowest_bit(rest))
            type->child_offsets[type->child_count++] = (uint32_t)((first + lowest_bit(rest)) * sizeof(void *));
    }
    bool is_simple = !layout->has_trailing_children && count_bits(bits[0] & ~NOT_SIMPLE) == type->child_count;
    type->child_words = is_simple ? bits[0] : NOT_SIMPLE;
    ordinary_free(bits);
    return type->child_count == layout->child_count ? 0 : EINVAL;
}

/* The table is a mapping of its own, and so a root, which keeps the types from being reported as leaks. */
static int enrol(struct pac_type *type) {
    all_locks_acquire();
    if (!types) types = os_map(NULL, round_up((TYPE_COUNT_MAX + 1) * sizeof *types, os_page_size()));
    bool has_table = types;
    all_locks_release();
    if (!has_table) return ENOMEM;
    size_t number = atomic_fetch_add_explicit(&last_number, 1, memory_order_release) + 1;
    if (number > TYPE_COUNT_MAX) return ENOSPC;
    type->number = (uint16_t)number;
    type->managed.header_ = number << lowest_bit(PAC_MANAGED_TYPE_BITS_);
    STORE_RELEASE(&types[number], type);
    return 0;
}

const struct pac_type *type_define(const struct pac_layout *layout) {
    if (!is_plausible(layout)) {
        errno = EINVAL;
        return NULL;
    }
    size_t name_offset = sizeof(struct pac_type) + layout->child_count * sizeof(uint32_t);
    size_t name_size = strlen(layout->name) + 1;
    struct pac_type *type = ordinary_allocate(name_offset + name_size, GRANULE, true);
    if (!type) return NULL;
    type->size = layout->size;
    type->destructor = layout->destructor;
    /* With a destructor it fits no nursery, and so reaches the slow path that refuses it. */
    type->managed.padded_size_ = layout->destructor ? REQUEST_MAX : layout->size + sizeof(uintptr_t) + GRANULE - 1;
    type->has_trailing_children = layout->has_trailing_children;
    type->name = memcpy((char *)type + name_offset, layout->name, name_size);
    int error = copy_offsets(type, layout);
    type->places_needed = type->destructor || type->has_trailing_children ? UINT32_MAX : type->child_count;
    if (!error) error = enrol(type);
    if (!error) return type;
    ordinary_free(type);
    errno = error;
    return NULL;
}

size_t type_count(void) {
    return min_size(LOAD_ACQUIRE(&last_number), TYPE_COUNT_MAX);
}
