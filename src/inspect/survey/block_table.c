#include "inspect/survey/block_table.h"

#include "gc/mark/range_set.h"
#include "gc/roots/live_blocks.h"
#include "gc/roots/roots.h"
#include "os/memory.h"

/* Blocks. A search first finds the group, in a table small enough to stay in the cache. */
#define GROUP_SIZE 128

static struct scratch blocks;
static struct scratch groups; /* the hull of each */
static bool is_whole;

uint32_t block_table_count(void) {
    return (uint32_t)SCRATCH_COUNT(struct surveyed_block, &blocks);
}

struct surveyed_block *block_table_first(void) {
    return SCRATCH_FIRST(struct surveyed_block, &blocks);
}

static void add_block(struct range range) {
    uint32_t number = block_table_count();
    is_whole = is_whole && number < NO_BLOCK && (number % GROUP_SIZE != 0 || range_set_add(&groups, range));
    struct surveyed_block *block = is_whole ? scratch_append(&blocks, sizeof *block) : NULL;
    is_whole = block != NULL;
    if (!is_whole) return;
    *block = (struct surveyed_block){range, 0, NO_BLOCK, UNSEEN};
    SCRATCH_FIRST(struct range, &groups)[number / GROUP_SIZE].end = range.end;
}

const char *block_table_build(void) {
    blocks.length = groups.length = 0;
    is_whole = true;
    const char *failure = live_blocks_visit(false, add_block);
    return failure || is_whole ? failure : NO_MEMORY_TO_TRACE;
}

uint32_t block_table_find(uintptr_t address) {
    const struct range *hulls = SCRATCH_FIRST(struct range, &groups);
    size_t group_count = SCRATCH_COUNT(struct range, &groups);
    if (group_count == 0 || address < hulls[0].start) return NO_BLOCK;
    size_t group = ranges_ending_by(hulls, group_count, sizeof *hulls, address);
    if (group == group_count || address < hulls[group].start) return NO_BLOCK;
    const struct surveyed_block *first = block_table_first() + group * GROUP_SIZE;
    size_t index =
        ranges_ending_by(first, min_size(block_table_count() - group * GROUP_SIZE, GROUP_SIZE), sizeof *first, address);
    return address >= first[index].range.start ? (uint32_t)(group * GROUP_SIZE + index) : NO_BLOCK;
}

void block_table_drop(void) {
    if (blocks.bytes) os_discard(blocks.bytes, blocks.capacity);
    blocks.length = groups.length = 0;
}
