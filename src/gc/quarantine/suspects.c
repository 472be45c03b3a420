#include "gc/quarantine/suspects.h"

#include <string.h>

#include "gc/quarantine/bitmap.h"
#include "heap/base/address_map.h"
#include "heap/heap.h"
#include "heap/modes/modes.h"
#include "heap/shards/large.h"
#include "heap/slow/identify.h"
#include "heap/startup.h"
#include "os/scratch.h"

/* Words that are ruled out together. */
#define GROUP_WORDS 32

/* Bytes. The processor's own prefetching starts anew in each page. */
#define PREFETCH_DISTANCE (2 * KIB)

/* Words of bits by which prefetching runs ahead of the release. */
#define RELEASE_AHEAD 8

/* Zones with a copy of their bits, or one large block. */
struct stretch {
    struct range range;
    size_t first_word; /* of its bits */
    bool is_large;
};

/* The zones in the window are one stretch, which nearly every pointer falls in. */
static struct {
    struct stretch centre;
    struct range outskirts; /* covers the others */
    size_t word_count;
} suspects;
NOT_A_ROOT(suspects);

static struct scratch others; /* in address order */
static struct scratch suspect_bits;
static struct scratch pinned_bits;

static void add_other(struct range range, bool is_large, bool *is_whole) {
    struct stretch *stretch = scratch_append(&others, sizeof *stretch);
    if (stretch) *stretch = (struct stretch){range, suspects.word_count, is_large};
    *is_whole &= stretch != NULL;
    suspects.word_count += is_large ? 1 : BITMAP_WORDS_PER_ZONE;
    suspects.outskirts = range_hull(suspects.outskirts, range);
}

static void add_if_outside(struct map_entry *entry, void *is_whole) {
    const char *large = LOAD(&entry->large_start);
    const struct zone *zone = LOAD(&entry->mapped) ? LOAD(&entry->zone) : NULL;
    if (large && is_quarantined(large)) add_other(range_of(large, LOAD(&entry->large_size)), true, is_whole);
    if (zone && !range_holds(suspects.centre.range, (uintptr_t)zone->units[0].start))
        add_other(range_of(zone->units[0].start, ZONE_SIZE), false, is_whole);
}

static void copy_bits(const struct stretch *stretch) {
    uint64_t *copy = SCRATCH_FIRST(uint64_t, &suspect_bits) + stretch->first_word;
    for (uintptr_t zone = stretch->range.start; zone < stretch->range.end;
         zone += ZONE_SIZE, copy += BITMAP_WORDS_PER_ZONE) {
        const struct map_entry *entry = map_entry_at((void *)zone);
        const void *words = entry && LOAD(&entry->mapped) ? bitmap_word(zone) : NULL;
        words ? memcpy(copy, words, BITMAP_WORDS_PER_ZONE * sizeof *copy)
              : memset(copy, 0, BITMAP_WORDS_PER_ZONE * sizeof *copy);
    }
}

bool suspects_gather(void) {
    struct range centre = address_map_hull(true);
    suspects.centre = (struct stretch){centre, 0, false};
    suspects.outskirts = (struct range){0, 0};
    suspects.word_count =
        range_size(centre) / BYTES_PER_BITMAP_WORD + 1; /* the last stays zero, for all that is outside */
    others.length = 0;
    bool is_whole = true;
    address_map_visit_entries(add_if_outside, &is_whole);
    size_t size = suspects.word_count * sizeof(uint64_t);
    if (!is_whole || !scratch_reserve(&suspect_bits, size) || !scratch_reserve(&pinned_bits, size)) return false;

    memset(pinned_bits.bytes, 0, size);
    copy_bits(&suspects.centre);
    SCRATCH_FIRST(uint64_t, &suspect_bits)[range_size(centre) / BYTES_PER_BITMAP_WORD] = 0;
    FOR_EACH (const struct stretch, stretch, &others) {
        if (!stretch->is_large) copy_bits(stretch);
    }
    return true;
}

static void pin(const struct stretch *stretch, uintptr_t address) {
    size_t granule = stretch->is_large ? 0 : (address - stretch->range.start) / GRANULE;
    _Atomic uint64_t *word = SCRATCH_FIRST(_Atomic uint64_t, &pinned_bits) + stretch->first_word + granule / 64;
    if (!(LOAD(word) & bit(granule % 64))) atomic_fetch_or_explicit(word, bit(granule % 64), memory_order_relaxed);
}

static void scan_for_others(const any_word *word, const any_word *end) {
    const struct stretch *first = SCRATCH_FIRST(struct stretch, &others);
    size_t count = SCRATCH_COUNT(struct stretch, &others);
    for (struct range outskirts = suspects.outskirts; word < end; word++) {
        uintptr_t address = *word & low_bits(ADDRESS_BITS);
        if (LIKELY(address - outskirts.start >= outskirts.end - outskirts.start)) continue;
        const struct stretch *stretch = first + ranges_ending_by(first, count, sizeof *first, address);
        if (address >= stretch->range.start) pin(stretch, address);
    }
}

/* Whether a word points into the heap is a coin toss, and whether it points into a held block hardly ever is. So only
 * the second is a branch. */
static void scan_centre(const any_word *word, const any_word *end) {
    const uint64_t *bits = SCRATCH_FIRST(uint64_t, &suspect_bits);
    uintptr_t start = suspects.centre.range.start;
    size_t granule_count = range_size(suspects.centre.range) / GRANULE;
#pragma GCC unroll 8
    for (; word < end; word++) {
        size_t granule = min_size(((*word - start) & low_bits(ADDRESS_BITS)) / GRANULE, granule_count);
        if (UNLIKELY(bits[granule / 64] >> granule % 64 & 1)) pin(&suspects.centre, start + granule * GRANULE);
    }
}

/* Looks only at bits 32 to 47 of each word, which rules out text, numbers and pointers elsewhere quickly. */
ALWAYS_INLINE bool group_may_point_into(const any_word *group, struct range range) {
    typedef uint16_t __attribute__((vector_size(16), aligned(8), may_alias)) quarters;
    uint16_t lowest = (uint16_t)(range.start >> 32);
    uint16_t spread = (uint16_t)((range.end - 1) >> 32) - lowest;
    quarters found = {0};
#pragma GCC unroll 16
    for (size_t index = 0; index < GROUP_WORDS / 2; index++)
        found |= (quarters)(((const quarters *)group)[index] - lowest <= spread);
    return found[2] | found[6];
}

void suspects_scan(struct range range) {
    const any_word *group = (const any_word *)round_up(range.start, sizeof *group);
    for (const any_word *end = (const any_word *)round_down(range.end, sizeof *group); group < end;
         group += GROUP_WORDS) {
        for (size_t line = 0; line < GROUP_WORDS * sizeof *group; line += CACHE_LINE)
            __builtin_prefetch((const char *)group + PREFETCH_DISTANCE + line);
        bool is_whole = end - group >= GROUP_WORDS;
        const any_word *next = is_whole ? group + GROUP_WORDS : end;
        if (!is_whole || group_may_point_into(group, suspects.centre.range)) scan_centre(group, next);
        if (others.length > 0 && (!is_whole || group_may_point_into(group, suspects.outskirts)))
            scan_for_others(group, next);
    }
}

/* A block may run on into the next stretch. */
static size_t word_for(uintptr_t address) {
    const struct stretch *stretch = SCRATCH_FIRST(struct stretch, &others);
    stretch =
        LIKELY(range_holds(suspects.centre.range, address))
            ? &suspects.centre
            : stretch + ranges_ending_by(stretch, SCRATCH_COUNT(struct stretch, &others), sizeof *stretch, address);
    return stretch->first_word + (address - stretch->range.start) / BYTES_PER_BITMAP_WORD;
}

/* Takes the block off the list of suspects, and frees it unless it is pinned. Returns the bytes that stay. */
static size_t settle_block(void *start) {
    size_t kind = kind_at(start);
    struct range block =
        range_of(start, is_slab_kind(kind) ? class_size(kind) : identify(start, DOUBLE_FREE).usable_size);
    bool is_pinned = false;
    for (struct range rest = block; range_size(rest) > 0; rest = after_first_word(rest)) {
        size_t word = word_for(rest.start);
        SCRATCH_FIRST(uint64_t, &suspect_bits)[word] &= ~first_bits_of(rest);
        is_pinned |= (SCRATCH_FIRST(uint64_t, &pinned_bits)[word] & first_bits_of(rest)) != 0;
    }
    if (is_pinned) return range_size(block);
    bitmap_remove(block);
    if (!heap_try_free(FOR_MODES, start)) ordinary_free(start);
    return 0;
}

/* The usual case: small blocks that lie within one word of bits, none of which is pinned. */
static void free_whole_blocks(uintptr_t address, uint64_t *bits) {
    size_t size_class = kind_in_window((void *)address);
    uint64_t starts = 0;
    uint64_t rest = *bits;
    for (; is_slab_kind(size_class) && rest && lowest_bit(rest) + size_class <= 64;
         rest &= ~(low_bits((unsigned)size_class) << lowest_bit(rest)))
        starts |= bit(lowest_bit(rest));
    bitmap_clear_bits(bitmap_word(address), *bits ^ rest);
    *bits = rest;
    for (; starts; starts = without_lowest_bit(starts)) {
        void *block = (void *)(address + lowest_bit(starts) * GRANULE);
        if (!heap_try_free(FOR_MODES, block)) ordinary_free(block);
    }
}

/* Freeing a block reads and writes its start. */
static void prefetch_starts(uintptr_t address, uint64_t bits) {
    for (uint64_t starts = bits & ~(bits << 1); starts; starts = without_lowest_bit(starts))
        __builtin_prefetch((void *)(address + lowest_bit(starts) * GRANULE), 1);
}

static size_t settle_stretch(const struct stretch *stretch) {
    void *start = (void *)stretch->range.start;
    if (stretch->is_large) {
        if (SCRATCH_FIRST(uint64_t, &pinned_bits)[stretch->first_word]) return range_size(stretch->range);
        bitmap_remove(range_of(start, 1));
        large_free(start, false);
        return 0;
    }
    size_t kept = 0;
    size_t word = stretch->first_word;
    for (uintptr_t address = stretch->range.start; address < stretch->range.end;
         address += BYTES_PER_BITMAP_WORD, word++) {
        uint64_t *bits = SCRATCH_FIRST(uint64_t, &suspect_bits) + word;
        if (address + RELEASE_AHEAD * BYTES_PER_BITMAP_WORD < stretch->range.end)
            prefetch_starts(address + RELEASE_AHEAD * BYTES_PER_BITMAP_WORD, bits[RELEASE_AHEAD]);
        if (*bits && !SCRATCH_FIRST(uint64_t, &pinned_bits)[word]) free_whole_blocks(address, bits);
        while (*bits)
            kept += settle_block((void *)(address + lowest_bit(*bits) * GRANULE));
    }
    return kept;
}

/* In address order, so that the first bit of a block is met first. */
size_t suspects_release(void) {
    size_t kept = 0;
    FOR_EACH (const struct stretch, stretch, &others) {
        if (stretch->range.start < suspects.centre.range.start) kept += settle_stretch(stretch);
    }
    kept += settle_stretch(&suspects.centre);
    FOR_EACH (const struct stretch, stretch, &others) {
        if (stretch->range.start >= suspects.centre.range.start) kept += settle_stretch(stretch);
    }
    return kept;
}
