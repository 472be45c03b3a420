#include "inspect/record/block_owners.h"

#include "inspect/record/stack_totals.h"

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

bool block_is_exempt(const void *block) {
    return stack_totals_account(block_owners_get(block).account)->is_exempt;
}

bool block_is_no_leak(const void *block) {
    struct record record = block_owners_get(block);
    return record.account && (record.is_ignored || stack_totals_account(record.account)->is_exempt ||
                              stack_totals_predates_lost_threads(record.account));
}
