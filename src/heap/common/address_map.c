#include "heap/common/address_map.h"

#include "heap/common/metadata.h"

#define LEAF_ENTRIES ((size_t)1 << LEAF_BITS)

SPARSE struct address_map address_map;

static struct lock lock;
static struct map_entry *spare_leaf;

static void show_in_window(const struct unit *unit, size_t kind) {
    size_t index = window_index(unit->start);
    if (index < WINDOW_UNITS) STORE(&address_map.window_kinds[index], (uint8_t)kind);
}

void unit_set_kind(struct unit *unit, size_t kind) {
    STORE(&unit->kind, (uint8_t)kind);
    show_in_window(unit, kind);
}

void unit_hide_from_window(const struct unit *unit) {
    show_in_window(unit, KIND_NONE);
}

void address_map_place_window(const void *first_zone) {
    address_map.window_first_unit = excess_over((uintptr_t)first_zone >> UNIT_SHIFT, WINDOW_UNITS / 2);
}

bool address_map_begin(void) {
    lock_acquire(&lock);
    if (!spare_leaf) spare_leaf = metadata_allocate(LEAF_ENTRIES * sizeof(struct map_entry));
    if (spare_leaf) return true;
    lock_release(&lock);
    return false;
}

struct map_entry *address_map_finish(const void *address) {
    if (address && !map_entry_at(address)) {
        size_t index = (uintptr_t)address >> (ZONE_SHIFT + LEAF_BITS);
        STORE_RELEASE(&address_map.leaves[index], spare_leaf);
        spare_leaf = NULL;
    }
    lock_release(&lock);
    return address ? map_entry_at(address) : NULL;
}

void address_map_visit_entries(entry_visitor *visit, void *context) {
    for (size_t index = 0; index < LEAF_COUNT; index++) {
        struct map_entry *leaf = LOAD_ACQUIRE(&address_map.leaves[index]);
        for (size_t entry = 0; leaf && entry < LEAF_ENTRIES; entry++)
            visit(&leaf[entry], context);
    }
}

void address_map_visit_lock(lock_visitor *visit, void *context) {
    visit(&lock, context);
}
