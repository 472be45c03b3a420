/* Everything here goes eight bytes at a time. A marker may be recolouring the bytes that a search reads, but it turns
 * none to zero or from zero, and moves no start. */
#include "managed/space/side_table.h"

#include "os/racy.h"

#define EACH_BYTE UINT64_C(0x0101010101010101)
#define WORD_COUNT (GROUP_COUNT * GROUP_CELLS / 8)

/* So many words, with 0 or 1 in each byte, can be added before sum_of_bytes would overflow. */
#define SUMMED_WORDS_MAX 30

_Static_assert(WORD_COUNT % SUMMED_WORDS_MAX == 0, "a sweep goes in whole steps");

RACY_READER static inline uint64_t eight_sides(const struct managed_unit *unit, size_t word) {
    return ((const volatile any_word *)(const volatile void *)unit->sides)[word];
}

/* A 1 in each byte that has a colour. */
static inline uint64_t covered_in(uint64_t sides) {
    return (sides | sides >> 1) & EACH_BYTE;
}

static inline size_t sum_of_bytes(uint64_t bytes) {
    return bytes * EACH_BYTE >> 56;
}

static inline uint64_t from_cell(size_t cell) {
    return ~UINT64_C(0) << cell % 8 * 8;
}

size_t side_table_find(const struct managed_unit *unit, size_t from, uint8_t bits) {
    uint64_t wanted = bits * EACH_BYTE & from_cell(from);
    for (size_t word = from / 8; word < WORD_COUNT; word++, wanted = bits * EACH_BYTE) {
        uint64_t found = eight_sides(unit, word) & wanted;
        if (found) return word * 8 + lowest_bit(found) / 8;
    }
    return UNIT_CELLS;
}

size_t side_table_find_back(const struct managed_unit *unit, size_t from, size_t least, uint8_t bits) {
    uint64_t wanted = bits * EACH_BYTE & ~(from_cell(from) << 8);
    for (size_t word = from / 8 + 1; word-- > least / 8; wanted = bits * EACH_BYTE) {
        uint64_t found = eight_sides(unit, word) & wanted;
        if (found) return max_size(word * 8 + highest_bit(found) / 8, least);
    }
    return least;
}

struct extent side_table_find_hole(const struct managed_unit *unit, size_t from) {
    size_t word = from / 8;
    uint64_t found = ~covered_in(eight_sides(unit, word)) & EACH_BYTE & from_cell(from);
    while (!found)
        found = covered_in(eight_sides(unit, ++word)) ^ EACH_BYTE;
    size_t start = word * 8 + lowest_bit(found) / 8;
    return (struct extent){(uint16_t)start, (uint16_t)side_table_find(unit, start, COLOURS)};
}

struct extent side_table_find_room(const struct managed_unit *unit, size_t from, size_t cells) {
    struct extent hole = side_table_find_hole(unit, from);
    while (hole.start < UNIT_CELLS && hole.start + cells > hole.end)
        hole = side_table_find_hole(unit, hole.end);
    return hole;
}

char *side_table_object_over(const struct managed_unit *unit, size_t cell) {
    for (uint8_t side; (side = LOAD(&unit->sides[cell])) & COLOURS; cell--) {
        if (side & START) return object_at(unit, cell);
    }
    return NULL;
}

size_t side_table_count(const struct managed_unit *unit, size_t start, size_t end) {
    size_t count = sum_of_bytes(covered_in(eight_sides(unit, end / 8)) & ~from_cell(end));
    for (size_t word = start / 8; word < end / 8;) {
        uint64_t counts = 0;
        for (size_t last = min_size(word + SUMMED_WORDS_MAX, end / 8); word < last; word++)
            counts += covered_in(eight_sides(unit, word));
        count += sum_of_bytes(counts);
    }
    return count;
}

RACY_READER void side_table_clear(struct managed_unit *unit, struct extent extent) {
    size_t cell = extent.start;
    for (; cell % 8 == 0 && cell + 8 <= extent.end; cell += 8)
        ((volatile any_word *)(volatile void *)unit->sides)[cell / 8] = 0;
    for (; cell < extent.end; cell++)
        PUT(&unit->sides[cell], 0);
}

void side_table_sweep(struct managed_unit *unit, uint8_t black) {
    size_t starts = 0;
    for (size_t first = 0; first < WORD_COUNT; first += SUMMED_WORDS_MAX) {
        any_word *words = (any_word *)(void *)unit->sides + first;
        uint64_t counts = 0;
        for (size_t word = 0; word < SUMMED_WORDS_MAX; word++) {
            words[word] &= (words[word] >> (black - 1) & EACH_BYTE) * 0xff;
            counts += words[word] / START & EACH_BYTE;
        }
        starts += sum_of_bytes(counts);
    }
    unit->resident_count = (uint32_t)starts;
}
