/* The types that the program has defined. */
#pragma once

#include "pacmalloc_managed.h"
#include "typed/header.h"

#define TYPE_COUNT_MAX 16383

#define NOT_SIMPLE (UINT64_C(1) << 63)

/* Never goes. */
struct pac_type {
    struct pac_managed_type_ managed;
    uint64_t child_words; /* a bit for each word that is a child; or NOT_SIMPLE if that cannot say it all */
    size_t size;
    void (*destructor)(void *block);
    uint32_t child_count;
    uint32_t places_needed; /* for its children while it is destroyed; UINT32_MAX with a destructor or trailing ones */
    uint16_t number;        /* from 1 */
    bool has_trailing_children;
    const char *name;
    _Atomic size_t tallied_blocks; /* see store_tallies */
    _Atomic size_t tallied_bytes;
    uint32_t child_offsets[]; /* rising */
};

/* Each is released when it is defined; the blocks that name it reach a thread later than that. */
extern HIDDEN struct pac_type *_Atomic *types;

/* Null, with errno set, on failure. */
const struct pac_type *type_define(const struct pac_layout *layout);

/* No type has a higher number. */
size_t type_count(void);

ALWAYS_INLINE struct pac_type *type_of(const struct header *header) {
    return LOAD(&types[header->type]);
}

/* The fixed children come first, and then the trailing ones. */
ALWAYS_INLINE size_t child_count_of(const struct header *header, const struct pac_type *type) {
    return type->child_count + (type->has_trailing_children ? (header->size - type->size) / sizeof(void *) : 0);
}

typedef void *__attribute__((may_alias)) child_field;

ALWAYS_INLINE child_field *fixed_child_at(struct header *header, const struct pac_type *type, size_t index) {
    return (child_field *)(void *)((char *)(header + 1) + type->child_offsets[index]);
}

ALWAYS_INLINE child_field *child_at(struct header *header, const struct pac_type *type, size_t index) {
    if (index < type->child_count) return fixed_child_at(header, type, index);
    return (child_field *)(void *)((char *)(header + 1) + type->size) + (index - type->child_count);
}
