#include "gc/roots/live_blocks.h"

#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "gc/space/chunk_tables.h"
#include "gc/space/collected_slab.h"
#include "heap/tiers/arena.h"
#include "heap/tiers/slab.h"

typedef void block_visitor(struct range block);

/* A block on a free list is known by its cookie. One that a stopped thread is just pushing or popping may be taken for
 * live, which only keeps some garbage, or for free, when it holds nothing that matters. */
static void visit_slab(const struct unit *slab, size_t size, block_visitor *visit) {
    for (size_t index = 0; index < slab->carved_count; index++) {
        const char *block = slab->start + index * size;
        if (slab_block_is_out(slab, index) && !has_cookie(block)) visit(range_of(block, size));
    }
}

static void visit_collected_slab(const struct collected_slab *slab, block_visitor *visit) {
    for (size_t index = 0; index < slab->capacity; index++) {
        if (slab->states[index] & ALLOCATED) visit(range_of(slab->start + index * slab->block_size, slab->block_size));
    }
}

static bool is_in_hole(const void *address) {
    return roots_holes()->length > 0 && range_size(range_set_first_in(roots_holes(), range_of(address, 1))) > 0;
}

/* A group of survivors is visited as one block. */
static bool is_wanted(struct chunk *chunk, bool only_ordinary) {
    void *block = block_of(chunk);
    if (is_free(chunk) || (only_ordinary && chunk_tables_block_at(known_unit_at(block), block).state)) return false;
    return chunk->size_and_state & CHUNK_IS_GROUP || is_in_hole(block) || !has_cookie(block);
}

static const char *visit_region(char *start, bool only_ordinary, block_visitor *visit) {
    for (struct chunk *chunk = chunk_at(start, TAG_SIZE); !is_in_hole(chunk); chunk = next_chunk(chunk)) {
        if (!header_is_intact(chunk)) return "the program has overwritten a boundary tag";
        if (is_sentinel(chunk)) return NULL;
        if (is_wanted(chunk, only_ordinary)) visit(range_of(block_of(chunk), chunk_usable_size(chunk)));
    }
    return "the program has protected a page that reaches past its block";
}

static const char *visit_units(struct range units, bool only_ordinary, block_visitor *visit) {
    const char *failure = NULL;
    for (; units.start < units.end && !failure; units.start += UNIT_SIZE) {
        const struct unit *unit = known_unit_at((void *)units.start);
        size_t kind = LOAD(&unit->kind);
        if (is_slab_kind(kind)) visit_slab(unit, class_size(kind), visit);
        if (kind == KIND_COLLECTED && !only_ordinary) visit_collected_slab(unit->collected_slab, visit);
        if (unit_starts_region(unit)) failure = visit_region(unit->start, only_ordinary, visit);
    }
    return failure;
}

const char *live_blocks_visit(bool only_ordinary, block_visitor *visit) {
    FOR_EACH (const struct range, range, roots_heap()) {
        bool is_large = !unit_at((void *)range->start);
        const char *failure = is_large ? NULL : visit_units(*range, only_ordinary, visit);
        if (failure) return failure;
        if (is_large && !only_ordinary) visit(*range);
    }
    return NULL;
}
