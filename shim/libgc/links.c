#include "links.h"

#include "blocks.h"
#include "gc/mark/markers.h"
#include "gc/space/space.h"
#include "table.h"

/* A record's key is the link, and its value the object. Either may be outside the heap, and then never dies. */
enum { LINK_IS_IN_HEAP = 1, OBJECT_IS_IN_HEAP = 2, ONE_SNAPSHOT = 4 };

/* The rest of a record's flags: how many had been taken when it was made, in steps of ONE_SNAPSHOT. */
static unsigned snapshots;

static struct table short_links;
static struct table long_links;
static struct table *const tables[] = {&short_links, &long_links};

static unsigned link_flag(void **link) {
    return GC_is_heap_ptr(link) ? LINK_IS_IN_HEAP : 0;
}

static int add(struct table *table, void **link, const void *object, const char *caller) {
    if (!link || !is_aligned(link, sizeof *link)) libgc_fail(caller, "the link is null or misaligned");
    if (GC_find_leak) return GC_UNIMPLEMENTED;
    unsigned flags = link_flag(link) | (GC_is_heap_ptr(object) ? OBJECT_IS_IN_HEAP : 0);
    libgc_enter();
    size_t count = table->count;
    struct record *record = table_add(table, link);
    if (record) *record = (struct record){(uintptr_t)link, (void *)object, NULL, flags | snapshots};
    int result = !record ? GC_NO_MEMORY : table->count == count ? GC_DUPLICATE : GC_SUCCESS;
    libgc_leave();
    return result;
}

static int forget(struct table *table, void **link) {
    libgc_enter();
    struct record *record = table_find(table, link);
    if (record) table_remove(table, record);
    libgc_leave();
    return record != NULL;
}

static int move_locked(struct table *table, void **link, void **new_link) {
    if (!table_find(table, link)) return GC_NOT_FOUND;
    if (new_link == link) return GC_SUCCESS;
    if (table_find(table, new_link)) return GC_DUPLICATE;
    struct record *fresh = table_add(table, new_link);
    if (!fresh) return GC_NO_MEMORY;
    struct record *old = table_find(table, link);
    fresh->value = old->value;
    fresh->flags = (old->flags & OBJECT_IS_IN_HEAP) | link_flag(new_link) | snapshots;
    table_remove(table, old);
    return GC_SUCCESS;
}

static int move(struct table *table, void **link, void **new_link, const char *caller) {
    if (!new_link || !is_aligned(new_link, sizeof *link)) libgc_fail(caller, "the new link is null or misaligned");
    libgc_enter();
    int result = move_locked(table, link, new_link);
    libgc_leave();
    return result;
}

int GC_general_register_disappearing_link(void **link, const void *object) {
    return add(&short_links, link, object, __func__);
}

int GC_register_disappearing_link(void **link) {
    void *object = GC_base(link);
    if (!object) libgc_fail(__func__, "the link is not in an object");
    return add(&short_links, link, object, __func__);
}

int GC_register_long_link(void **link, const void *object) {
    return add(&long_links, link, object, __func__);
}

int GC_unregister_disappearing_link(void **link) {
    return forget(&short_links, link);
}

int GC_unregister_long_link(void **link) {
    return forget(&long_links, link);
}

int GC_move_disappearing_link(void **link, void **new_link) {
    return move(&short_links, link, new_link, __func__);
}

int GC_move_long_link(void **link, void **new_link) {
    return move(&long_links, link, new_link, __func__);
}

size_t links_total(void) {
    return short_links.count + long_links.count;
}

static bool block_has(const void *address, unsigned flag) {
    const block_state *state = space_block_around(address).state;
    return state && *state & flag;
}

static bool has_lost_object(const struct record *record) {
    return record->flags & OBJECT_IS_IN_HEAP && !block_has(record->value, MARKED);
}

/* A link in an object that the program has freed is only forgotten. */
static size_t clear(struct table *table) {
    size_t count = table->count;
    FOR_EACH_RECORD (record, table) {
        if (!has_lost_object(record)) continue;
        void **link = (void **)record->key;
        if (!(record->flags & LINK_IS_IN_HEAP) || block_has(link, ALLOCATED)) *link = NULL;
        table_remove(table, record);
    }
    return count - table->count;
}

static bool is_dangling(const struct record *record) {
    return record->flags & LINK_IS_IN_HEAP && !block_has((void *)record->key, MARKED);
}

static void forget_dangling(struct table *table) {
    FOR_EACH_RECORD (record, table) {
        if (is_dangling(record)) table_remove(table, record);
    }
}

size_t links_clear_short(void) {
    return clear(&short_links);
}

size_t links_clear_long(void) {
    forget_dangling(&short_links);
    size_t count = clear(&long_links);
    forget_dangling(&long_links);
    return count;
}

void links_note_snapshot(void) {
    snapshots += ONE_SNAPSHOT;
}

size_t links_keep_objects(void) {
    size_t count = 0;
    for (size_t index = 0; index < COUNT_OF(tables); index++) {
        FOR_EACH_RECORD (record, tables[index]) {
            if (!has_lost_object(record)) continue;
            mark_address((uintptr_t)record->value);
            count++;
        }
    }
    mark_finish();
    return count;
}

struct word_span links_list_dangling(struct verdict *verdict) {
    const uint64_t *first = verdict->end;
    for (size_t index = 0; index < COUNT_OF(tables); index++) {
        FOR_EACH_RECORD (record, tables[index]) {
            if (is_dangling(record)) verdict_add(verdict, (void *)record->key);
        }
    }
    return (struct word_span){first, verdict->end};
}

/* An object that the program had freed may have been allocated again since, with a new link in the same place. */
void links_forget(struct word_span dangling) {
    for (const void *link; (link = span_take(&dangling));) {
        for (size_t index = 0; index < COUNT_OF(tables); index++) {
            struct record *record = table_find(tables[index], link);
            if (record && round_down(record->flags, ONE_SNAPSHOT) != snapshots) table_remove(tables[index], record);
        }
    }
}

void links_count(unsigned long counts[2]) {
    counts[0] = short_links.count;
    counts[1] = long_links.count;
}
