#include "gc/space/chunk_tables.h"

#include "heap/base/metadata.h"

#define SLOT_COUNT (UNIT_SIZE / SLOT_SIZE)

/* A unit's, for good, from the first time that a collected chunk reaches into it.
 * - a slot's state is that of the block that starts in it, `offsets` granules in
 * - if a collected block reaches in from an earlier unit, `covering` is its start; otherwise that is stale */
struct chunk_table {
    block_state states[SLOT_COUNT];
    uint8_t offsets[SLOT_COUNT];
    const void *covering;
    const struct unit *unit;
    struct chunk_table *next;
};

static struct {
    struct lock lock;
    struct chunk_table *all;

} tables;

static struct chunk_table *table_of(const struct unit *unit) {
    return unit ? LOAD_ACQUIRE(&unit->chunk_table) : NULL;
}

static struct chunk_table *make_table(struct unit *unit) {
    lock_acquire(&tables.lock);
    struct chunk_table *table = table_of(unit);
    if (!table && (table = metadata_allocate(sizeof *table))) {
        table->unit = unit;
        table->next = tables.all;
        tables.all = table;
        STORE_RELEASE(&unit->chunk_table, table);
    }
    lock_release(&tables.lock);
    return table;
}

static size_t slot_of(const void *address) {
    return (uintptr_t)address % UNIT_SIZE / SLOT_SIZE;
}

static char *start_in(const struct chunk_table *table, size_t slot) {
    return table->unit->start + slot * SLOT_SIZE + table->offsets[slot] * GRANULE;
}

static struct collected_block block_in(struct chunk_table *table, size_t slot) {
    char *start = start_in(table, slot);
    return (struct collected_block){start, chunk_usable_size(verified(chunk_of(start))), &table->states[slot]};
}

/* Hiding the unit sends every free into it past the collector. */
struct collected_block chunk_tables_enrol(void *block) {
    char *end = (char *)block + chunk_usable_size(chunk_of(block));
    for (char *start = align_down(block, UNIT_SIZE); start < end; start += UNIT_SIZE) {
        struct unit *unit = known_unit_at(start);
        struct chunk_table *table = table_of(unit) ? table_of(unit) : make_table(unit);
        if (!table) return no_block;
        if (start > (char *)block) table->covering = block;
    }
    if (kind_in_window(block) != KIND_NONE) unit_hide_from_window(known_unit_at(block));
    struct chunk_table *table = table_of(known_unit_at(block));
    table->offsets[slot_of(block)] = (uint8_t)((uintptr_t)block % SLOT_SIZE / GRANULE);
    return block_in(table, slot_of(block));
}

struct collected_block chunk_tables_block_at(const struct unit *unit, const void *block) {
    struct chunk_table *table = table_of(unit);
    size_t slot = slot_of(block);
    return table && state_load(&table->states[slot]) && start_in(table, slot) == block ? block_in(table, slot)
                                                                                       : no_block;
}

/* The last slot whose block starts by the address, or SLOT_COUNT. Markers race for the states, which are aligned. */
ALWAYS_INLINE size_t last_slot_by(const struct chunk_table *table, const void *address) {
    const uint64_t *groups = (const void *)table->states;
    size_t slot = slot_of(address);
    bool counts_own_slot = table->offsets[slot] * GRANULE <= (uintptr_t)address % SLOT_SIZE;
    uint64_t mask = (bit(slot % 8 * 8) << 8 * counts_own_slot) - 1;
    for (size_t group = slot / 8 + 1; group-- > 0; mask = UINT64_MAX) {
        uint64_t states = __atomic_load_n(&groups[group], __ATOMIC_RELAXED) & mask;
        if (states) return group * 8 + highest_bit(states) / 8;
    }
    return SLOT_COUNT;
}

struct collected_block chunk_tables_block_around(const struct unit *unit, const void *address) {
    struct chunk_table *table = table_of(unit);
    if (!table) return no_block;
    size_t slot = last_slot_by(table, address);
    struct collected_block block =
        slot < SLOT_COUNT ? block_in(table, slot) : chunk_tables_block_at(unit_at(table->covering), table->covering);
    return bytes_between(block.start, address) < block.size ? block : no_block;
}

bool chunk_table_has_marked(const struct chunk_table *table, const void *address) {
    size_t slot = last_slot_by(table, address);
    return slot < SLOT_COUNT && state_load(&table->states[slot]) & MARKED;
}

void chunk_tables_visit_lock(lock_visitor *visit, void *context) {
    visit(&tables.lock, context);
}

static state_group *groups_of(struct chunk_table *table) {
    return (state_group *)table->states;
}

size_t chunk_tables_count_blocks(void) {
    size_t count = 0;
    for (struct chunk_table *table = tables.all; table; table = table->next) {
        for (size_t group = 0; group < SLOT_COUNT / 8; group++)
            count += count_states_with(groups_of(table)[group], ALLOCATED);
    }
    return count;
}

void chunk_tables_list(struct verdict *verdict, unsigned flag) {
    for (struct chunk_table *table = tables.all; table; table = table->next) {
        for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
            if ((table->states[slot] & (flag | MARKED)) == flag) verdict_add(verdict, start_in(table, slot));
        }
    }
}

void chunk_tables_visit_custom(void (*visit)(void *block)) {
    for (struct chunk_table *table = tables.all; table; table = table->next) {
        for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
            if (table->states[slot] & CUSTOM) visit(start_in(table, slot));
        }
    }
}

void chunk_tables_unmark(void) {
    for (struct chunk_table *table = tables.all; table; table = table->next) {
        for (size_t group = 0; group < SLOT_COUNT / 8; group++)
            groups_of(table)[group] = unmarked_states(groups_of(table)[group]);
    }
}

/* Other threads free and adopt chunks without a lock, so the state is read once. The chunk's tags hold still. */
static const char *check_slot(struct chunk_table *table, size_t slot) {
    block_state state = RACY_READ(table->states[slot]);
    if (state == UNALLOCATED) return NULL;
    REQUIRE(state & ALLOCATED && state == unmarked_states(state), "a collected chunk has an impossible state");
    char *start = start_in(table, slot);
    REQUIRE(kind_at(start) == KIND_CHUNKS && kind_in_window(start) == KIND_NONE,
            "a collected chunk's unit is not hidden");
    REQUIRE(header_is_intact(chunk_of(start)) && !is_free(chunk_of(start)), "a collected chunk is not in use");
    char *last = start + chunk_usable_size(chunk_of(start)) - 1;
    REQUIRE(unit_at(last) == table->unit || (table_of(unit_at(last)) && table_of(unit_at(last))->covering == start),
            "a collected chunk's end does not lead to it");
    return NULL;
}

const char *chunk_tables_check(void) {
    const char *broken = NULL;
    for (struct chunk_table *table = tables.all; table; table = table->next) {
        for (size_t slot = 0; slot < SLOT_COUNT && !broken; slot++)
            broken = check_slot(table, slot);
    }
    return broken;
}
