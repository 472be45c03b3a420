#include "heap/base/address_map.h"

#include "heap/base/metadata.h"
#include "os/memory.h"
#include "os/process.h"

/* The table of kinds lies below the window and is mapped as the heap grows. It can come to cover 16 TiB. */
#define TABLE_SPACE INTEGER_PAIR_MARGIN

/* Bytes of the table that are mapped at first, for 1 GiB of heap. */
#define TABLE_MIN (16 * KIB)

/* Bytes. A shorter shadow table shares its pages with other records. */
#define SPARSE_SHADOW_MIN (256 * KIB)

_Static_assert(sizeof(struct unit) == CACHE_LINE, "unit_bitmap_word steps from a record to its line");

struct address_map address_map;
NOT_A_ROOT(address_map);

/* Unused nodes, zero but for the first word, which links them. */
static struct {
    struct lock lock;
    union map_node *first;
} spare;

static void show_in_window(const struct unit *unit, size_t kind) {
    if (is_in_window(unit->start))
        STORE(&address_map.window_kinds[window_offset(unit->start) >> UNIT_SHIFT], (uint8_t)(2 * kind));
}

void unit_set_kind(struct unit *unit, size_t kind) {
    STORE(&unit->kind, (uint8_t)kind);
    show_in_window(unit, kind);
}

void unit_hide_from_window(const struct unit *unit) {
    show_in_window(unit, KIND_NONE);
}

/* Between a quarter and a half of the way up, where neither the executable nor other mappings go. */
void window_place(void) {
    uintptr_t quarter = os_address_space_top() / 4;
    uintptr_t place = round_down(quarter + os_random(1) % quarter, ZONE_SIZE);
    char *table = (char *)(round_down(place, 4 * GIB) + place % (2 * GIB));
    size_t size = round_up(TABLE_MIN, os_page_size());
    address_map.window_start = (uintptr_t)table + TABLE_SPACE;
    address_map.window_kinds = os_map(table, size);
    if (address_map.window_kinds) STORE_RELEASE(&address_map.window_size, size * UNIT_SIZE);
}

/* Of two threads that try at once, one finds the addresses taken. A unit that is set up before the window reaches it
 * is only hidden, so the window stays well ahead. */
void window_cover(const char *end) {
    for (size_t size; (size = window_size()) > 0 && window_offset(end) > size / 2 && size / UNIT_SIZE < TABLE_SPACE;) {
        if (!os_map_at((char *)address_map.window_kinds + size / UNIT_SIZE, size / UNIT_SIZE)) return;
        STORE_RELEASE(&address_map.window_size, 2 * size);
    }
}

/* Puts the node in the slot unless another is there. Returns whether it did. */
static bool install(void *_Atomic *slot, void *node) {
    void *expected = NULL;
    return atomic_compare_exchange_strong_explicit(slot, &expected, node, memory_order_release, memory_order_relaxed);
}

static union map_node *node_in(union map_node *_Atomic *slot, union map_node **in_hand) {
    if (!LOAD_ACQUIRE(slot)) {
        if (!*in_hand) *in_hand = metadata_allocate_sparse(sizeof **in_hand);
        if (*in_hand && install((void *_Atomic *)slot, *in_hand)) *in_hand = NULL;
    }
    return LOAD_ACQUIRE(slot);
}

static struct map_entry *make_entry(const void *address, struct map_spares *spares) {
    uintptr_t leaf = (uintptr_t)address >> (ZONE_SHIFT + LEAF_BITS);
    if ((uintptr_t)address >> ADDRESS_BITS) return NULL;
    union map_node *branch = node_in(&address_map.branches[leaf >> BRANCH_BITS], &spares->nodes[0]);
    if (branch) node_in(&branch->leaves[leaf & low_bits(BRANCH_BITS)], &spares->nodes[1]);
    return map_entry_at(address);
}

struct map_entry *map_entry_make(const void *address) {
    return make_entry(address, &(struct map_spares){{NULL, NULL}});
}

bool map_spares_take(struct map_spares *spares) {
    bool has_all = true;
    for (union map_node **node = spares->nodes; node < spares->nodes + COUNT_OF(spares->nodes); node++) {
        lock_acquire(&spare.lock);
        *node = spare.first;
        if (*node) spare.first = EXCHANGE(&(*node)->leaves[0], NULL);
        lock_release(&spare.lock);
        if (!*node) *node = metadata_allocate_sparse(sizeof **node);
        has_all &= *node != NULL;
    }
    return has_all;
}

void map_spares_spend(struct map_spares *spares, const void *address) {
    if (address) make_entry(address, spares);
    lock_acquire(&spare.lock);
    for (union map_node **node = spares->nodes; node < spares->nodes + COUNT_OF(spares->nodes); node++) {
        if (!*node) continue;
        STORE(&(*node)->leaves[0], spare.first);
        spare.first = *node;
    }
    lock_release(&spare.lock);
}

void *shadow_make(uintptr_t address, size_t size) {
    struct map_entry *entry = known_entry_at((const void *)address);
    if (!LOAD(&entry->shadow))
        install(&entry->shadow, (size < SPARSE_SHADOW_MIN ? metadata_allocate : metadata_allocate_sparse)(size));
    return shadow_at(address);
}

void address_map_visit_entries(entry_visitor *visit, void *context) {
    for (size_t root = 0; root < COUNT_OF(address_map.branches); root++) {
        union map_node *branch = LOAD_ACQUIRE(&address_map.branches[root]);
        for (size_t index = 0; branch && index < COUNT_OF(branch->leaves); index++) {
            union map_node *leaf = LOAD_ACQUIRE(&branch->leaves[index]);
            for (size_t entry = 0; leaf && entry < COUNT_OF(leaf->entries); entry++)
                visit(&leaf->entries[entry], context);
        }
    }
}

struct unit_walk {
    unit_visitor *visit;
    void *context;
    const char *result;
};

static void visit_units_of(struct map_entry *entry, void *context) {
    struct unit_walk *walk = context;
    for (uint64_t units = LOAD_ACQUIRE(&entry->mapped); units && !walk->result; units = without_lowest_bit(units))
        walk->result = walk->visit(&LOAD(&entry->zone)->units[lowest_bit(units)], walk->context);
}

const char *address_map_visit_units(unit_visitor *visit, void *context) {
    struct unit_walk walk = {visit, context, NULL};
    address_map_visit_entries(visit_units_of, &walk);
    return walk.result;
}

static void widen_hulls(struct map_entry *entry, void *hulls) {
    if (!LOAD_ACQUIRE(&entry->mapped)) return;
    const char *start = LOAD(&entry->zone)->units[0].start;
    struct range *hull = (struct range *)hulls + is_in_window(start);
    *hull = range_hull(*hull, range_of(start, ZONE_SIZE));
}

struct range address_map_hull(bool in_window) {
    struct range hulls[2] = {{0, 0}, {0, 0}};
    address_map_visit_entries(widen_hulls, hulls);
    return hulls[in_window];
}

void address_map_visit_lock(lock_visitor *visit, void *context) {
    visit(&spare.lock, context);
}
