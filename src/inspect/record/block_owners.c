#include "inspect/record/block_owners.h"

#include <string.h>

#include "inspect/record/stack_totals.h"
#include "inspect/survey.h"
#include "os/scratch.h"

struct record block_owners_get(const void *block) {
    return block_owners_read(block, false);
}

/* The slot of the nearest recorded block that begins at or below the address, and is not small. A slab ends the search,
 * and so does a distance that no block can span. */
static struct owner_slot *nearest_below(uintptr_t address, uintptr_t *start) {
    uintptr_t lowest = excess_over(address, stack_totals_peak_bytes() + CHUNK_MIN);
    for (uintptr_t at = round_down(address, CHUNK_MIN); at > lowest; at -= CHUNK_MIN) {
        struct owner_slot *table = shadow_at(at);
        size_t kind = kind_at((void *)at);
        if (is_slab_kind(kind)) break;
        if (!table) {
            at = max_size(round_down(at, ZONE_SIZE), CHUNK_MIN);
            continue;
        }
        struct owner_slot *slot = owner_slot_in(table, (void *)at, kind);
        *start = at + (size_t)slot->is_odd * GRANULE;
        if (slot->account && *start <= address) return slot;
    }
    return NULL;
}

/* The first table fills a page. */
#define FIRST_SLOT_BITS 9

/* Under sampling, most blocks that the program asks to have ignored have no record to say so in, yet may lead to blocks
 * that have. So their addresses are kept in a hash set. The free of such a block is not seen, and its address stays. */
static struct lock lock;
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

void block_owners_ignore_unrecorded(const void *block) {
    uintptr_t address = (uintptr_t)block;
    lock_acquire(&lock);
    bool is_new = address && make_room() && !*slot_for(address);
    uintptr_t *last = is_new ? scratch_append(&addresses, sizeof address) : NULL;
    if (last) *last = *slot_for(address) = address;
    lock_release(&lock);
}

void block_owners_visit_lock(lock_visitor *visit, void *context) {
    visit(&lock, context);
}

void block_owners_visit_unrecorded(void (*visit)(uintptr_t address)) {
    FOR_EACH (const uintptr_t, address, &addresses) {
        uint32_t number = survey_find_block(*address);
        if (number != NO_BLOCK && !block_owners_get((void *)survey_blocks()[number].range.start).account)
            visit(*address);
    }
}

bool block_owners_ignore(const void *address) {
    struct owner_slot *slot = NULL;
    uintptr_t start = 0;
    if (is_slab_kind(kind_at(address))) {
        if (block_owners_get(address).account)
            slot = owner_slot_in(shadow_at((uintptr_t)address), address, kind_at(address));
    } else {
        slot = nearest_below((uintptr_t)address, &start);
        if (slot && (uintptr_t)address - start >= max_size(block_owners_get((void *)start).size, 1)) slot = NULL;
    }
    if (slot) slot->is_ignored = true;
    return slot;
}

bool block_owners_is_exempt(const void *block) {
    return stack_totals_account(block_owners_get(block).account)->is_exempt;
}

bool block_owners_is_no_leak(const void *block) {
    struct record record = block_owners_get(block);
    return record.account && (record.is_ignored || stack_totals_account(record.account)->is_exempt ||
                              stack_totals_predates_lost_threads(record.account));
}
