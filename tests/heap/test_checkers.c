/* A checker that could not fail would make every other test worthless, so each structure is damaged in turn. */
#include <string.h>

#include "heap/pages/footprint.h"
#include "heap/threads/threads.h"
#include "pacmalloc.h"
#include "support/cases.h"

static void assert_damage_is_seen(void *byte, unsigned char bits, const char *rule) {
    assert_null(pac_check_heap());
    *(unsigned char *)byte ^= bits;
    const char *broken = pac_check_heap();
    *(unsigned char *)byte ^= bits;
    if (!broken || !strstr(broken, rule)) fail_msg("expected \"%s\", got \"%s\"", rule, broken ? broken : "nothing");
}

static char *slab_block(void) {
    char *block = NULL;
    while (!is_slab_kind(kind_at(block)))
        block = pac_malloc(48);
    return block;
}

TEST(damage_to_a_free_list_is_seen) {
    char *block = slab_block();
    pac_free(block);
    assert_damage_is_seen(block, 1, "a free block was overwritten");
    assert_damage_is_seen(&own_cache()->lists[class_for(48)].room, 1, "a free list is");
}

TEST(damage_to_a_slab_is_seen) {
    struct unit *slab = unit_at(slab_block());
    assert_damage_is_seen(&slab->out_count, 1, "a slab miscounts");
    assert_damage_is_seen(unit_bitmap_word(slab, 0), 1, "a slab's bitmap");
}

TEST(damage_to_tags_and_chains_is_seen) {
    char *block = pac_malloc(100000);
    char *after = pac_malloc(100000);
    assert_damage_is_seen(chunk_of(block), 16, "header was overwritten");
    pac_free(block);
    assert_damage_is_seen(footer_before(chunk_of(after)), 16, "footer was overwritten");
    assert_damage_is_seen(&chunk_of(after)->preceded_by, 1, "wrong about the chunk before it");
    assert_damage_is_seen(block + 8, 16, "a chain is badly linked");
}

TEST(damage_to_a_bin_is_seen) {
    char *block = NULL;
    for (int round = 0; round < 20; round++)
        pac_free(block = pac_malloc(2000));
    assert_damage_is_seen(block + 8, 1, "a free block was overwritten");
    assert_damage_is_seen(&own_cache()->chunk_room, 16, "the bins miscount");
    assert_damage_is_seen(&own_cache()->committed, 16, "miscounts its capacity");
}

TEST(damage_to_a_depot_is_seen) {
    static void *blocks[4000];
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] = pac_malloc(48);
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        pac_free(blocks[index]);
    struct depot *depot = &own_cache()->seat.shard->depot;
    assert_damage_is_seen(&depot->idle.bytes, 16, "a depot miscounts");
    assert_damage_is_seen(&depot->classes[class_for(48) - 1].newest->batch.first->cookie, 1, "was overwritten");
}

TEST(damage_to_survivors_is_seen) {
    static char *blocks[200000];
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] = pac_malloc(48);
    for (size_t index = 0; index < COUNT_OF(blocks); index++) {
        if (index % 1000 != 0) pac_free(blocks[index]);
    }
    pac_trim();
    struct unit *unit = unit_at(blocks[100000]);
    assert_int_equal(unit->survivor_class, class_for(48));
    assert_damage_is_seen(&unit->out_count, 8, "miscounts its survivors");
    assert_damage_is_seen(unit_bitmap_word(unit, 0), 1, "a survivor is in no group");
}

/* Frees a unit's worth between blocks that stay, and returns a unit that has gone back to the kernel. */
static struct unit *clean_unit(void) {
    char *blocks[8];
    for (size_t index = 0; index < COUNT_OF(blocks); index++)
        blocks[index] = memset(pac_malloc(100000), 1, 100000);
    pac_free(blocks[3]);
    pac_free(blocks[4]);
    size_t length = bytes_between(blocks[3], blocks[5]);
    own_cache()->seat.shard->arena.dirty.least = length;
    shard_sweep(own_cache()->seat.shard, SWEEP_BY_TIME);
    struct unit *unit = unit_at(align_up(blocks[3] + KIB, UNIT_SIZE));
    assert_true(unit && unit->run_state == CLEAN);
    return unit;
}

TEST(damage_to_the_page_heap_is_seen) {
    assert_damage_is_seen(&clean_unit()->run_length, 16, "wrong bin");
    if (PROCESS_HAS_ONE_THREAD) assert_damage_is_seen(&footprint.held, 1, "miscounts what it holds");
}

TEST(data_where_the_heap_believes_in_zeroes_is_seen) {
    assert_damage_is_seen(clean_unit()->start + 5000, 1, "given back still holds data");
    struct arena *arena = &own_cache()->seat.shard->arena;
    assert_at_least(arena_free_at_end(arena), LONG_CHUNK_MIN);
    assert_damage_is_seen(arena->last_region_end - 100, 1, "known to be zero holds data");
    slab_block();
    assert_damage_is_seen(own_cache()->seat.shard->slabs.blank.start + 100, 1, "known to be untouched holds data");
}

TEST(damage_to_a_large_blocks_entry_is_seen) {
    struct map_entry *entry = map_entry_at(pac_malloc(64 * MIB));
    assert_damage_is_seen((char *)&entry->large_start + 3, 1, "entry is misplaced");
}
