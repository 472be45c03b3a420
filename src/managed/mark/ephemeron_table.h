/* The ephemerons that the marker has scanned while their keys were white, hashed by key. Scanning a key wakes them, so
 * a chain of ephemerons takes linear time in any order. What is left when marking ends is dead. All of this is for the
 * holder of the collector's lock. */
#pragma once

#include "managed/space/state.h"

/* - `key` and `value` are children. Only the collector changes them, to zero: first the key, and then the value
 * - `link` is 0 unless it is in the table, or was made with a key of zero */
struct ephemeron {
    slot key;
    slot value;
    slot link;
};

enum { END_OF_BUCKET = 1, HAS_ZERO_KEY = 2 };

/* The release pairs with the acquire of the value in ephemeron_read. */
static inline void ephemeron_clear(struct ephemeron *ephemeron) {
    PUT(&ephemeron->key, 0);
    PUT_RELEASE(&ephemeron->value, 0);
}

void ephemeron_table_init(struct ephemeron_table *table);
void ephemeron_table_free(struct ephemeron_table *table);

/* Before marking, sizes it for the ephemerons that may be met. If memory is short, its chains get longer. */
void ephemeron_table_prepare(struct pac_managed_heap *heap);

void ephemeron_table_add(struct pac_managed_heap *heap, struct ephemeron *ephemeron, char *key);

/* Quick, and true at least for every key in the table. */
ALWAYS_INLINE bool may_be_awaited(const struct pac_managed_heap *heap, const char *object) {
    return UNLIKELY(heap->ephemerons.waiting_count > 0) &&
           unit_of_object(object)->awaited_in == LOAD(&heap->cycles_begun);
}

bool ephemeron_table_has_key(const struct pac_managed_heap *heap, const char *object);

/* Takes out the ephemerons for a key, and visits their values. */
void ephemeron_table_wake(struct pac_managed_heap *heap, const char *key, slot_visitor *visit, void *context);

/* Empties it, and clears each ephemeron whose key is white. Returns whether it has finished. */
bool ephemeron_table_clear_some(struct pac_managed_heap *heap, size_t *budget);
