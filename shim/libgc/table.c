#include "table.h"

#include <string.h>

#include "base/bits.h"
#include "os/memory.h"

enum { EMPTY, VACATED };

#define SLOTS_MIN 64

/* The key's record, or else the first slot where it may go. */
static struct record *slot_for(const struct scratch *slots, uintptr_t key) {
    struct record *first = SCRATCH_FIRST(struct record, slots);
    size_t count = SCRATCH_COUNT(struct record, slots);
    struct record *vacated = NULL;
    for (size_t index = hash_to_bits(key, lowest_bit(count));; index = (index + 1) % count) {
        if (first[index].key == key) return &first[index];
        if (first[index].key == EMPTY) return vacated ? vacated : &first[index];
        if (first[index].key == VACATED && !vacated) vacated = &first[index];
    }
}

struct record *table_find(struct table *table, const void *key) {
    if (table->count == 0 || (uintptr_t)key < FIRST_KEY) return NULL;
    struct record *slot = slot_for(&table->slots[table->current], (uintptr_t)key);
    return slot->key == (uintptr_t)key ? slot : NULL;
}

/* To between a quarter and a half full, which may be smaller. */
static bool rehash(struct table *table) {
    struct scratch *old = &table->slots[table->current];
    struct scratch *fresh = &table->slots[!table->current];
    size_t size = max_size(4 * bit(highest_bit(table->count | 1)), SLOTS_MIN) * sizeof(struct record);
    if (!scratch_reserve(fresh, size)) return false;
    fresh->length = size;
    memset(fresh->bytes, 0, size);
    FOR_EACH_RECORD (record, table)
        *slot_for(fresh, record->key) = *record;
    if (old->bytes) os_discard(old->bytes, old->capacity);
    table->current = !table->current;
    table->vacated = 0;
    return true;
}

struct record *table_add(struct table *table, const void *key) {
    size_t capacity = SCRATCH_COUNT(struct record, &table->slots[table->current]);
    if (table->count + table->vacated >= capacity / 4 * 3 && !rehash(table)) return NULL;
    struct record *slot = slot_for(&table->slots[table->current], (uintptr_t)key);
    if (slot->key == (uintptr_t)key) return slot;
    table->vacated -= slot->key == VACATED;
    table->count++;
    *slot = (struct record){.key = (uintptr_t)key};
    return slot;
}

void table_clear(struct table *table) {
    table->slots[table->current].length = table->count = table->vacated = 0;
}

void table_remove(struct table *table, struct record *record) {
    record->key = VACATED;
    table->count--;
    table->vacated++;
}
