#include "gc/quarantine/bitmap.h"

#include "heap/base/integrity.h"
#include "heap/slow/settings.h"
#include "heap/tiers/arena.h"
#include "heap/tiers/slab.h"

bool bitmap_add(struct range block) {
    for (uintptr_t zone = round_down(block.start, ZONE_SIZE); zone < block.end; zone += ZONE_SIZE) {
        if (!bitmap_word(zone) && !shadow_make(zone, BITMAP_WORDS_PER_ZONE * sizeof(uint64_t))) return false;
    }
    for (struct range rest = block; range_size(rest) > 0; rest = after_first_word(rest)) {
        if (bitmap_set_bits(bitmap_word(rest.start), first_bits_of(rest)))
            report_misuse(DOUBLE_FREE, (void *)block.start);
    }
    return true;
}

void bitmap_remove(struct range block) {
    for (; range_size(block) > 0; block = after_first_word(block))
        bitmap_clear_bits(bitmap_word(block.start), first_bits_of(block));
}

static size_t count_quarantined(struct range range) {
    size_t count = 0;
    for (; range_size(range) > 0; range = after_first_word(range))
        count += bitmap_word(range.start) ? count_bits(LOAD(bitmap_word(range.start)) & first_bits_of(range)) : 0;
    return count;
}

static bool is_quarantined_whole(struct range block) {
    return count_quarantined(block) == class_for(range_size(block));
}

static const char *check_slab(const struct unit *slab, size_t size) {
    size_t granules = 0;
    for (size_t index = 0; index < slab->carved_count; index++) {
        const char *block = slab->start + index * size;
        if (!is_quarantined(block)) continue;
        REQUIRE(is_quarantined_whole(range_of(block, size)), "only part of a block is in quarantine");
        REQUIRE(slab_block_is_out(slab, index) && !has_cookie(block), "a block in quarantine is free");
        granules += size / GRANULE;
    }
    REQUIRE(granules == count_quarantined(range_of(slab->start, UNIT_SIZE)), "the quarantine holds what is no block");
    return NULL;
}

/* It reads no block, as the program may have protected one. A group of survivors is many blocks in one chunk. */
static const char *check_region(char *start) {
    for (struct chunk *chunk = chunk_at(start, TAG_SIZE); !is_sentinel(chunk); chunk = next_chunk(chunk)) {
        struct range block = range_of(block_of(chunk), chunk_usable_size(chunk));
        if (count_quarantined(block) == 0 || chunk->size_and_state & CHUNK_IS_GROUP) continue;
        REQUIRE(!is_free(chunk), "a block in quarantine is free");
        REQUIRE(is_quarantined_whole(block), "only part of a block is in quarantine");
    }
    return NULL;
}

static const char *check_unit(struct unit *unit, void *unused) {
    (void)unused;
    size_t kind = LOAD(&unit->kind);
    REQUIRE(is_slab_kind(kind) || kind == KIND_CHUNKS || count_quarantined(range_of(unit->start, UNIT_SIZE)) == 0,
            "the quarantine holds what is no block");
    if (!PROCESS_HAS_ONE_THREAD || settings.has_lost_threads) return NULL;
    if (is_slab_kind(kind)) return check_slab(unit, class_size(kind));
    return unit_starts_region(unit) ? check_region(unit->start) : NULL;
}

/* A zone with no units has no address in its entry, so the bits are counted from its table. */
static void check_large(struct map_entry *entry, void *broken) {
    const _Atomic uint64_t *words = LOAD_ACQUIRE(&entry->shadow);
    if (!words || LOAD(&entry->mapped) || !PROCESS_HAS_ONE_THREAD) return;
    size_t count = 0;
    for (size_t index = 0; index < BITMAP_WORDS_PER_ZONE; index++)
        count += count_bits(LOAD(&words[index]));
    const char *start = LOAD(&entry->large_start);
    if (count != (start && is_quarantined(start))) *(const char **)broken = "the quarantine holds what is no block";
}

const char *bitmap_check(size_t *unit_count) { // NOLINT(readability-non-const-parameter): it takes no units
    (void)unit_count;
    const char *broken = address_map_visit_units(check_unit, NULL);
    if (!broken) address_map_visit_entries(check_large, &broken);
    return broken;
}
