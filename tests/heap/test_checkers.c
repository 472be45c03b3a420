/* A checker that could not fail would make every other test worthless, so each structure is damaged in turn. */
#include <string.h>

#include "heap/threads/thread_cache.h"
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
    assert_damage_is_seen(&this_thread.own->small.lists[class_for(48)].room, 1, "a free list is");
}

TEST(damage_to_a_slab_is_seen) {
    struct unit *slab = unit_at(slab_block());
    assert_damage_is_seen(&slab->out_count, 1, "a slab miscounts");
    assert_damage_is_seen(slab->free_bits, 1, "a slab's bitmap");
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

TEST(damage_to_a_quick_list_is_seen) {
    char *block = pac_malloc(2000);
    pac_free(block);
    assert_damage_is_seen(block + 8, 1, "a free block was overwritten");
}

TEST(damage_to_the_page_heap_is_seen) {
    struct zone *zone = zone_at(pac_malloc(1));
    assert_damage_is_seen(&zone->units[UNITS_PER_ZONE - 1].run_length, 1, "a free run's ends");
    assert_damage_is_seen(&zone->clean_count, 1, "miscount their clean units");
}

TEST(damage_to_a_large_blocks_entry_is_seen) {
    struct map_entry *entry = map_entry_at(pac_malloc(64 * MIB));
    assert_damage_is_seen((char *)&entry->large_start + 3, 1, "entry is misplaced");
}
