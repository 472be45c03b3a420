/* A hash table from addresses to records, with linear probing. It lives in scratch arrays, where no scan looks. */
#pragma once

#include <stdint.h>

#include "libgc.h"
#include "os/scratch.h"

/* Keys below this mark slots that are empty or have been vacated. */
#define FIRST_KEY 2

struct record {
    uintptr_t key;
    void *value;
    GC_finalization_proc function;
    unsigned flags;
};

/* Static, and starts zeroed. At most three quarters of the slots are not empty. */
struct table {
    struct scratch slots[2]; /* one is in use, and the other is for rehashing */
    unsigned current;
    size_t count;
    size_t vacated;
};

/* These pointers last until the next record is added. Null if there is none, or no memory. */
struct record *table_find(struct table *table, const void *key);
struct record *table_add(struct table *table, const void *key);

void table_clear(struct table *table);

/* A walk may remove records. */
void table_remove(struct table *table, struct record *record);

#define FOR_EACH_RECORD(item, table)                                  \
    FOR_EACH (struct record, item, &(table)->slots[(table)->current]) \
        if ((item)->key >= FIRST_KEY)
