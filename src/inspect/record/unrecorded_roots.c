#include "inspect/record/unrecorded_roots.h"

#include <string.h>

#include "inspect/record/block_owners.h"
#include "inspect/survey/block_table.h"
#include "os/scratch.h"

/* The first table fills a page. */
#define FIRST_SLOT_BITS 9

static struct scratch addresses;
static struct scratch slots; /* the same addresses, by linear probing; at least half are 0 */
static unsigned slot_bits;

static uintptr_t *slot_for(uintptr_t address) {
    uintptr_t *table = SCRATCH_FIRST(uintptr_t, &slots);
    size_t index = hash_to_bits(address, slot_bits);
    while (table[index] && table[index] != address)
        index = (index + 1) % bit(slot_bits);
    return table + index;
}

static bool make_room(void) {
    if (2 * (SCRATCH_COUNT(uintptr_t, &addresses) + 1) <= bit(slot_bits)) return true;
    unsigned bits = slot_bits ? slot_bits + 1 : FIRST_SLOT_BITS;
    if (!scratch_reserve(&slots, bit(bits) * sizeof(uintptr_t))) return false;
    memset(slots.bytes, 0, bit(bits) * sizeof(uintptr_t));
    slot_bits = bits;
    FOR_EACH (const uintptr_t, address, &addresses)
        *slot_for(*address) = *address;
    return true;
}

void unrecorded_roots_add(uintptr_t address) {
    if (!address || !make_room() || *slot_for(address)) return;
    uintptr_t *last = scratch_append(&addresses, sizeof address);
    if (last) *last = *slot_for(address) = address;
}

void unrecorded_roots_visit(void (*visit)(uintptr_t address)) {
    FOR_EACH (const uintptr_t, address, &addresses) {
        uint32_t number = block_table_find(*address);
        if (number != NO_BLOCK && !block_owners_get((void *)block_table_first()[number].range.start).account)
            visit(*address);
    }
}
