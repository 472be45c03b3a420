#include "gc/mark/atlas.h"

#include "gc/space/collected_slab.h"
#include "heap/base/address_map.h"

static struct scratch views;

static struct unit_view view_of(const struct unit *unit) {
    struct collected_slab *slab = collected_slab_in(unit);
    if (slab)
        return (struct unit_view){
            entry_for((uintptr_t)slab->start, slab->block_size), {slab->states}, slab->reciprocal, slab->block_size};
    return (struct unit_view){.chunk_table = LOAD(&unit->kind) == KIND_CHUNKS ? LOAD(&unit->chunk_table) : NULL};
}

bool atlas_draw(struct atlas *atlas, const struct scratch *large_blocks) {
    struct range centre = address_map_hull(true);
    struct range outskirts = address_map_hull(false);
    FOR_EACH (const struct collected_block, block, large_blocks)
        outskirts = range_hull(outskirts, range_of(block->start, block->size));

    size_t count = range_size(centre) / UNIT_SIZE;
    if (!scratch_reserve(&views, count * sizeof(struct unit_view))) return false;
    for (size_t index = 0; index < count; index++) {
        const struct unit *unit = unit_at((void *)(centre.start + index * UNIT_SIZE));
        SCRATCH_FIRST(struct unit_view, &views)[index] = unit ? view_of(unit) : (struct unit_view){0};
    }
    *atlas = (struct atlas){centre.start / UNIT_SIZE, count, SCRATCH_FIRST(struct unit_view, &views), outskirts,
                            range_hull(centre, outskirts)};
    return true;
}
