#include "gc/space/large_index.h"

#include "heap/base/address_map.h"
#include "heap/shards/large.h"

/* Of struct collected_block, while marking. */
static struct scratch blocks;

struct collected_block large_index_block_at(const void *block) {
    size_t size = large_usable_size(block);
    return (struct collected_block){(char *)block, size, size ? &map_entry_at(block)->large_state : NULL};
}

static void visit_if_custom(struct map_entry *entry, void *visit) {
    if (entry->large_state & CUSTOM) (*(void (**)(void *))visit)((void *)LOAD(&entry->large_start));
}

void large_index_visit_custom(void (*visit)(void *block)) {
    if (large_usage().blocks > 0) address_map_visit_entries(visit_if_custom, (void *)&visit);
}

static void add_if_collected(struct map_entry *entry, void *is_whole) {
    if (entry->large_state == UNALLOCATED) return;
    struct collected_block *block = scratch_append(&blocks, sizeof *block);
    if (block) *block = large_index_block_at(LOAD(&entry->large_start));
    *(bool *)is_whole &= block != NULL;
}

const struct scratch *large_index_build(void) {
    bool is_whole = true;
    if (large_usage().blocks > 0) address_map_visit_entries(add_if_collected, &is_whole);
    return is_whole ? &blocks : NULL;
}

struct collected_block large_index_block_around(const void *address) {
    const struct collected_block *first = SCRATCH_FIRST(struct collected_block, &blocks);
    for (size_t count = SCRATCH_COUNT(struct collected_block, &blocks); count > 0;) {
        const struct collected_block *middle = first + count / 2;
        if (bytes_between(middle->start, address) < middle->size) return *middle;
        bool is_later = (const char *)address > middle->start;
        if (is_later) first = middle + 1;
        count = (count - is_later) / 2;
    }
    return no_block;
}

void large_index_list(struct verdict *verdict, unsigned flag) {
    FOR_EACH (const struct collected_block, block, &blocks) {
        if ((*block->state & (flag | MARKED)) == flag) verdict_add(verdict, block->start);
    }
}

void large_index_unmark(void) {
    FOR_EACH (struct collected_block, block, &blocks)
        *block->state = (block_state)unmarked_states(*block->state);
    blocks.length = 0;
}
