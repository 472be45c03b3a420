#include "managed/mark/ephemeron_table.h"

#include "heap/modes/modes.h"
#include "managed/mark/grey.h"

/* It is made again when it has this many times the buckets that are needed. */
#define EXCESS_MAX 8

/* Bytes of marking that take as long as clearing an ephemeron, which misses the cache twice. */
#define CLEARING_WORK 128

/* Both a bucket and a link are 0 or END_OF_BUCKET at the end of a chain. */
static struct ephemeron *linked_by(uintptr_t link) {
    return link > END_OF_BUCKET ? (struct ephemeron *)link : NULL;
}

static slot *bucket_for(const struct ephemeron_table *table, const char *key) {
    return (slot *)&table->buckets[hash_to_bits((uintptr_t)key / CELL, table->bucket_bits)];
}

/* Publishing may have put a parent there for a moment. It has then shaded the real key and value itself. */
static char *key_of(const struct pac_managed_heap *heap, struct ephemeron *ephemeron) {
    return referent_of(&heap->tagging, LOAD_ACQUIRE(&ephemeron->key));
}

void ephemeron_table_init(struct ephemeron_table *table) {
    table->buckets = table->least_buckets;
    table->bucket_bits = highest_bit(COUNT_OF(table->least_buckets));
}

void ephemeron_table_free(struct ephemeron_table *table) {
    if (table->buckets != table->least_buckets) ordinary_free(table->buckets);
}

void ephemeron_table_prepare(struct pac_managed_heap *heap) {
    struct ephemeron_table *table = &heap->ephemerons;
    size_t expected = min_size(EXCHANGE(&table->expected, 0), LOAD(&heap->space.held) / (2 * CELL));
    unsigned bits = highest_bit(max_size(expected, COUNT_OF(table->least_buckets)));
    if (bits <= table->bucket_bits && bit(bits) * EXCESS_MAX > bit(table->bucket_bits)) return;
    uintptr_t *buckets = ordinary_allocate(bit(bits) * sizeof *buckets, GRANULE, true);
    if (!buckets) return;
    ephemeron_table_free(table);
    table->buckets = buckets;
    table->bucket_bits = bits;
}

void ephemeron_table_add(struct pac_managed_heap *heap, struct ephemeron *ephemeron, char *key) {
    if (LOAD(&ephemeron->link) != 0) return; /* it has been scanned twice */
    slot *bucket = bucket_for(&heap->ephemerons, key);
    PUT(&ephemeron->link, max_size(LOAD(bucket), END_OF_BUCKET));
    PUT(bucket, (uintptr_t)ephemeron);
    heap->ephemerons.waiting_count++;
    unit_of_object(key)->awaited_in = LOAD(&heap->cycles_begun);
}

bool ephemeron_table_has_key(const struct pac_managed_heap *heap, const char *object) {
    if (!may_be_awaited(heap, object)) return false;
    struct ephemeron *each = linked_by(LOAD(bucket_for(&heap->ephemerons, object)));
    while (each && key_of(heap, each) != object)
        each = linked_by(LOAD(&each->link));
    return each;
}

static void unlink_at(struct ephemeron_table *table, slot *link, struct ephemeron *ephemeron) {
    PUT(link, LOAD(&ephemeron->link));
    PUT(&ephemeron->link, 0);
    table->waiting_count--;
}

void ephemeron_table_wake(struct pac_managed_heap *heap, const char *key, slot_visitor *visit, void *context) {
    slot *link = bucket_for(&heap->ephemerons, key);
    for (struct ephemeron *each; (each = linked_by(LOAD(link)));) {
        if (key_of(heap, each) == key) {
            unlink_at(&heap->ephemerons, link, each);
            visit(&each->value, context);
        } else {
            link = &each->link;
        }
    }
}

/* The model's `clear_ephemerons`. */
bool ephemeron_table_clear_some(struct pac_managed_heap *heap, size_t *budget) {
    struct ephemeron_table *table = &heap->ephemerons;
    while (table->waiting_count > 0 && *budget > 0) {
        slot *bucket = (slot *)&table->buckets[table->next_to_clear];
        struct ephemeron *ephemeron = linked_by(LOAD(bucket));
        spend(budget, ephemeron ? CLEARING_WORK : sizeof *bucket);
        if (!ephemeron) {
            table->next_to_clear++;
            continue;
        }
        unlink_at(table, bucket, ephemeron);
        char *key = key_of(heap, ephemeron);
        if (key && is_white(heap, key)) ephemeron_clear(ephemeron);
    }
    if (table->waiting_count == 0) table->next_to_clear = 0;
    return table->waiting_count == 0;
}
