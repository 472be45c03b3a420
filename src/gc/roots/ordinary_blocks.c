/* A block on a free list is known by its cookie. One that a stopped thread is just pushing or popping may be taken for
 * live, which only keeps some garbage, or for free, when it holds nothing that matters. */
#include "gc/roots/ordinary_blocks.h"

#include "gc/mark/mark.h"
#include "gc/mark/range_set.h"
#include "gc/space/chunk_tables.h"
#include "heap/pages/zones.h"
#include "heap/small/slab.h"

static void mark_slab(const struct unit *slab, size_t size) {
    struct range live = range_of(slab->start, 0);
    for (size_t index = 0; index < slab->carved_count; index++) {
        if (slab_block_is_out(slab, index) && !has_cookie((void *)live.end)) {
            live.end += size;
            continue;
        }
        if (range_size(live) > 0) mark_from(live);
        live.start = live.end += size;
    }
    mark_from(live);
}

static bool is_in_hole(const struct scratch *holes, const void *address) {
    return holes->length > 0 && range_size(range_set_first_in(holes, range_of(address, 1))) > 0;
}

static bool is_live_and_ordinary(struct chunk *chunk, const struct scratch *holes) {
    void *block = block_of(chunk);
    if (is_free(chunk) || chunk_tables_block_at(known_unit_at(block), block).state) return false;
    return is_in_hole(holes, block) || !has_cookie(block);
}

static bool mark_region(char *start, const struct scratch *holes) {
    for (struct chunk *chunk = chunk_at(start, TAG_SIZE); !is_in_hole(holes, chunk); chunk = next_chunk(chunk)) {
        if (is_sentinel(verified(chunk))) return true;
        if (is_live_and_ordinary(chunk, holes)) mark_from(range_of(block_of(chunk), chunk_usable_size(chunk)));
    }
    return false;
}

static bool starts_region(const struct unit *unit) {
    const struct unit *before = unit_at(unit->start - UNIT_SIZE);
    return LOAD(&unit->kind) == KIND_CHUNKS && !(before && LOAD(&before->arena) == LOAD(&unit->arena));
}

const char *ordinary_blocks_mark(const struct scratch *holes) {
    for (const struct zone *zone = NULL; (zone = zones_next(zone));) {
        for (const struct unit *unit = zone->units; unit < zone->units + UNITS_PER_ZONE; unit++) {
            if (is_slab_kind(LOAD(&unit->kind))) mark_slab(unit, class_size(LOAD(&unit->kind)));
            if (starts_region(unit) && !mark_region(unit->start, holes))
                return "the program has protected a page that reaches past its block";
        }
    }
    return NULL;
}
