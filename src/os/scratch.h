/* A growable array in a mapping of its own, for work that cannot use the heap. One thread at a time may use any of
 * them, as they share a registry. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Has static storage, and starts zeroed. Growing may move the bytes. */
struct scratch {
    char *bytes;
    size_t length;
    size_t capacity;
    struct scratch *next; /* in the registry */
};

bool scratch_reserve(struct scratch *scratch, size_t capacity);

/* Room for `size` more bytes, which hold whatever was there, or null. */
void *scratch_append(struct scratch *scratch, size_t size);

/* The first of all that have a mapping. */
const struct scratch *scratch_registry(void);

#define SCRATCH_FIRST(type, scratch) ((type *)(void *)(scratch)->bytes)
#define SCRATCH_COUNT(type, scratch) ((scratch)->length / sizeof(type))

/* The loop's body must not grow the array. */
// NOLINTBEGIN(bugprone-macro-parentheses): a type and a name cannot have them
#define FOR_EACH(type, item, scratch) \
    for (type *item = SCRATCH_FIRST(type, scratch); (char *)item != (scratch)->bytes + (scratch)->length; item++)
// NOLINTEND(bugprone-macro-parentheses)
