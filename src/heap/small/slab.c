#include "heap/small/slab.h"

#include "heap/pages/pages.h"

#define RECIPROCAL(n) ((uint32_t)(UINT32_MAX / ((n)*GRANULE) + 1))
#define RECIPROCALS_4(n) RECIPROCAL(n), RECIPROCAL((n) + 1), RECIPROCAL((n) + 2), RECIPROCAL((n) + 3)
#define RECIPROCALS_16(n) RECIPROCALS_4(n), RECIPROCALS_4((n) + 4), RECIPROCALS_4((n) + 8), RECIPROCALS_4((n) + 12)

const uint32_t class_reciprocals[CLASS_COUNT] = {RECIPROCALS_16(1), RECIPROCALS_16(17), RECIPROCALS_16(33),
                                                 RECIPROCALS_16(49)};

void slab_format(struct unit *slab, size_t size_class, uint64_t *free_bits) {
    slab->free_bits = free_bits;
    slab->words_with_bits = 0;
    slab->carved_count = 0;
    slab->out_count = 0;
    slab->out_when_thinned = 0;
    unit_set_kind(slab, size_class);
}

uint64_t *slab_take_down(struct unit *slab) {
    unit_set_kind(slab, KIND_NONE);
    STORE(&slab->is_thinned, false);
    for (uint64_t words = slab->words_with_bits; words; words = without_lowest_bit(words))
        slab->free_bits[lowest_bit(words)] = 0;
    return slab->free_bits;
}

static COLD void restore_cookies(struct unit *slab, size_t size_class) {
    for (size_t index = 0; index < slab->carved_count; index++) {
        if (!slab_block_is_out(slab, index)) make_free_block(slab->start + index * class_size(size_class), NULL);
    }
    STORE(&slab->is_thinned, false);
    unit_set_kind(slab, size_class);
}

struct claim slab_claim(struct unit *slab, size_t size_class, size_t most) {
    if (UNLIKELY(LOAD(&slab->is_thinned))) restore_cookies(slab, size_class);
    slab->out_when_thinned = 0;
    size_t first = slab->carved_count;
    uint64_t bits = 0;
    if (slab->words_with_bits) {
        size_t word = lowest_bit(slab->words_with_bits);
        first = word * 64;
        bits = lowest_bits_of(slab->free_bits[word], most);
        slab->free_bits[word] ^= bits;
        if (slab->free_bits[word] == 0) slab->words_with_bits = without_lowest_bit(slab->words_with_bits);
    } else {
        size_t count = min_size(min_size(most, 64), slab_capacity(size_class) - first);
        bits = low_bits((unsigned)count);
        slab->carved_count += (uint16_t)count;
    }
    slab->out_count += (uint16_t)count_bits(bits);
    return (struct claim){slab->start + first * class_size(size_class), bits};
}

bool slab_block_is_out(const struct unit *slab, size_t index) {
    return index < slab->carved_count && !(slab->free_bits[index / 64] & bit(index % 64));
}

size_t slab_discard_free_pages(struct unit *slab, size_t size_class) {
    size_t size = class_size(size_class);
    size_t discarded = 0;
    bool has_lost_cookies = false;
    char *gap = slab->start;
    for (size_t index = 0; index <= slab->carved_count; index++) {
        bool is_last = index == slab->carved_count;
        if (!is_last && !slab_block_is_out(slab, index)) continue;
        char *block = slab->start + index * size;
        size_t bytes = pages_discard_within(gap, is_last ? slab->start + UNIT_SIZE : block);
        has_lost_cookies |= bytes > 0 && gap < block;
        discarded += bytes;
        gap = block + size;
    }
    slab->out_when_thinned = slab->out_count;
    if (has_lost_cookies) {
        STORE(&slab->is_thinned, true);
        unit_hide_from_window(slab);
    }
    return discarded;
}

const char *slab_check(const struct unit *slab, size_t size_class) {
    REQUIRE(slab->carved_count <= slab_capacity(size_class), "a slab has carved more blocks than fit");
    size_t free_count = 0;
    for (unsigned word = 0; word < slab_bitmap_bytes(size_class) / 8; word++) {
        uint64_t bits = slab->free_bits[word];
        REQUIRE(!bits == !(slab->words_with_bits & bit(word)), "a slab's bitmap disagrees with its summary");
        REQUIRE(!bits || word * 64 + highest_bit(bits) < slab->carved_count, "a slab has freed an uncarved block");
        free_count += count_bits(bits);
    }
    REQUIRE(free_count + slab->out_count == slab->carved_count, "a slab miscounts its blocks");
    REQUIRE(slab->out_count > 0, "an empty slab was kept");
    return NULL;
}
