#include "scheme/tables.h"

#include <string.h>

#include "scheme/errors.h"
#include "scheme/primitives.h"

#define FIRST_BUCKET_COUNT 8

/* Values. An `equal` hash looks at no more of a key, which may be a cycle. */
#define HASHED_COUNT 32

static size_t mix(uint64_t bits) {
    bits *= UINT64_C(0x9e3779b97f4a7c15);
    return bits ^ bits >> 32;
}

static size_t hash_eqv(struct vm *vm, value key) {
    if (!is_reference(key)) return mix(key);
    if (!has_tag(key, TAG_FLONUM)) return heap_hash(vm, key);
    double number = flonum_of(key) + 0.0; /* which makes the two zeros one */
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return mix(bits ^ bits >> 32);
}

static size_t hash_equal(struct vm *vm, value key, int *values_left) {
    size_t hash = 0;
    for (; is_pair(key) && --*values_left > 0; key = cdr(vm, key))
        hash = mix(hash + hash_equal(vm, car(vm, key), values_left));
    if (has_type(key, TYPE_STRING)) {
        for (size_t index = 0; index < string_of(key)->length; index++)
            hash = hash * 31 + (unsigned char)string_of(key)->text[index];
    } else if (has_type(key, TYPE_VECTOR)) {
        for (size_t index = 0; index < vector_of(key)->length && --*values_left > 0; index++)
            hash = mix(hash + hash_equal(vm, heap_load(vm, &vector_of(key)->items[index]), values_left));
    } else if (!is_pair(key)) {
        hash += hash_eqv(vm, key);
    }
    return mix(hash);
}

static value *bucket_for(struct vm *vm, const struct table *table, struct vector *buckets, value key) {
    int values_left = HASHED_COUNT;
    size_t hash = table->kind == TABLE_EQUAL ? hash_equal(vm, key, &values_left) : hash_eqv(vm, key);
    return &buckets->items[hash & (buckets->length - 1)];
}

static struct vector *buckets_of(struct vm *vm, const struct table *table) {
    return vector_of(heap_load(vm, &table->buckets));
}

static struct entry *entry_at(struct vm *vm, const value *link) {
    return (struct entry *)heap_load(vm, link);
}

/* Returns false if its key has died. */
ALWAYS_INLINE bool open_entry(struct vm *vm, const struct table *table, const struct entry *entry, value *key,
                              value *datum) {
    *key = heap_load(vm, &entry->key);
    if (table->kind == TABLE_WEAK) return heap_open_ephemeron(vm, *key, key, datum);
    *datum = heap_load(vm, &entry->datum);
    return true;
}

/* Where a search ended: at the key's entry, or at the end of its chain. */
struct place {
    void *holder; /* the object that `link` is a child of */
    value *link;
    struct entry *entry;
    value datum;
};

ALWAYS_INLINE struct place find(struct vm *vm, struct table *table, value key) {
    struct vector *buckets = buckets_of(vm, table);
    struct place place = {buckets, bucket_for(vm, table, buckets, key), NULL, ABSENT};
    for (; (place.entry = entry_at(vm, place.link)); place.holder = place.entry, place.link = &place.entry->next) {
        value other;
        if (!open_entry(vm, table, place.entry, &other, &place.datum)) continue;
        if (is_eqv(key, other) || (table->kind == TABLE_EQUAL && is_equal(vm, key, other))) return place;
    }
    place.datum = ABSENT;
    return place;
}

/* Drops the entries whose keys have died. */
static void rehash(struct vm *vm, struct table *table, size_t bucket_count) {
    struct vector *fresh = vector_of(new_vector(vm, bucket_count, 0));
    struct vector *old = buckets_of(vm, table);
    table->count = 0;
    for (size_t index = 0; index < old->length; index++) {
        for (struct entry *entry = entry_at(vm, &old->items[index]), *next; entry; entry = next) {
            next = entry_at(vm, &entry->next);
            value key;
            value datum;
            if (!open_entry(vm, table, entry, &key, &datum)) continue;
            value *bucket = bucket_for(vm, table, fresh, key);
            heap_store(vm, entry, &entry->next, heap_load(vm, bucket));
            heap_store(vm, fresh, bucket, (value)entry);
            table->count++;
        }
        heap_poll(vm);
    }
    heap_store(vm, table, &table->buckets, (value)fresh);
}

static void drop_dead_entries(struct vm *vm, struct table *table) {
    if (table->kind == TABLE_WEAK) rehash(vm, table, buckets_of(vm, table)->length);
}

static void make_room(struct vm *vm, struct table *table) {
    size_t bucket_count = buckets_of(vm, table)->length;
    if (table->count <= bucket_count) return;
    drop_dead_entries(vm, table);
    if (table->count > bucket_count / 2) rehash(vm, table, 2 * bucket_count);
}

struct table *new_table(struct vm *vm, enum table_kind kind) {
    value buckets = new_vector(vm, FIRST_BUCKET_COUNT, 0);
    struct table *table = heap_new(vm, TYPE_TABLE, sizeof *table, 0, true);
    *table = (struct table){TYPE_TABLE, kind, 0, buckets};
    return table;
}

value table_get(struct vm *vm, struct table *table, value key) {
    return find(vm, table, key).datum;
}

void table_put(struct vm *vm, struct table *table, value key, value datum) {
    struct place place = find(vm, table, key);
    bool is_weak = table->kind == TABLE_WEAK;
    if (is_weak) key = heap_new_ephemeron(vm, key, datum);
    if (place.entry) {
        heap_store(vm, place.entry, is_weak ? &place.entry->key : &place.entry->datum, is_weak ? key : datum);
        return;
    }
    struct entry *entry = heap_new(vm, TYPE_ENTRY, sizeof *entry, 0, true);
    *entry = (struct entry){key, is_weak ? FALSE : datum, 0};
    heap_store(vm, place.holder, place.link, (value)entry);
    table->count++;
    make_room(vm, table);
}

PRIMITIVE(make_eqv_table) {
    return (value)new_table(vm, TABLE_EQV);
}

PRIMITIVE(make_equal_table) {
    return (value)new_table(vm, TABLE_EQUAL);
}

PRIMITIVE(make_weak_table) {
    return (value)new_table(vm, TABLE_WEAK);
}

PRIMITIVE(table_ref) {
    value datum = table_get(vm, expect(vm, "table-ref", TYPE_TABLE, arguments[0]), arguments[1]);
    if (datum != ABSENT) return datum;
    if (count == 2) fail_over(vm, arguments[1], "table-ref: no default, and no such key:");
    return arguments[2];
}

PRIMITIVE(table_set) {
    table_put(vm, expect(vm, "table-set!", TYPE_TABLE, arguments[0]), arguments[1], arguments[2]);
    return UNSPECIFIED;
}

PRIMITIVE(table_delete) {
    struct table *table = expect(vm, "table-delete!", TYPE_TABLE, arguments[0]);
    struct place place = find(vm, table, arguments[1]);
    if (place.entry) {
        heap_store(vm, place.holder, place.link, heap_load(vm, &place.entry->next));
        table->count--;
    }
    return UNSPECIFIED;
}

PRIMITIVE(table_count) {
    struct table *table = expect(vm, "table-count", TYPE_TABLE, arguments[0]);
    drop_dead_entries(vm, table);
    return fixnum((intptr_t)table->count);
}

PRIMITIVE(table_to_list) {
    struct table *table = expect(vm, "table->list", TYPE_TABLE, arguments[0]);
    struct vector *buckets = buckets_of(vm, table);
    value list = NIL;
    for (size_t index = 0; index < buckets->length; index++) {
        for (struct entry *entry = entry_at(vm, &buckets->items[index]); entry; entry = entry_at(vm, &entry->next)) {
            value key;
            value datum;
            if (open_entry(vm, table, entry, &key, &datum)) list = cons(vm, cons(vm, key, datum), list);
        }
    }
    return list;
}

const struct primitive table_primitives[] = {
    {"make-eq-table", make_eqv_table, 0, 0},
    {"make-equal-table", make_equal_table, 0, 0},
    {"make-weak-table", make_weak_table, 0, 0},
    {"table-ref", table_ref, 2, 3},
    {"table-set!", table_set, 3, 3},
    {"table-delete!", table_delete, 2, 2},
    {"table-count", table_count, 1, 1},
    {"table->list", table_to_list, 1, 1},
    {0},
};
