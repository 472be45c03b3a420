#include "heap/tiers/survivors.h"

/* Bytes between two survivors that have room for the end of one group, a free chunk and the header of the next. */
#define GAP_MIN (2 * TAG_SIZE + CHUNK_MIN)

_Static_assert(SLAB_FRONT_MARGIN >= GAP_MIN && SLAB_BACK_MARGIN >= 2 * TAG_SIZE, "a slab's ends have room for tags");

/* Where the bits for the starts of groups begin. */
static size_t first_group_bit(size_t size_class) {
    return round_up(slab_end_index(size_class), 64);
}

static void flip_bit(const struct unit *unit, size_t index) {
    *unit_bitmap_word(unit, index / 64) ^= bit(index % 64);
}

/* From a bit for each free block to a bit for each that is out. */
static void invert_bitmap(const struct unit *slab, size_t size_class) {
    for (size_t index = 0; index < slab->carved_count; index += 64) {
        uint64_t *word = unit_bitmap_word(slab, index / 64);
        helgrind_ignore(word, sizeof *word);
        *word ^= low_bits((unsigned)min_size(slab->carved_count - index, 64));
    }
    *unit_bitmap_word(slab, 0) ^= low_bits((unsigned)slab_first_index(size_class));
}

static size_t end_of_group(const struct unit *unit, size_t index, size_t size) {
    for (;;) {
        size_t end = unit_find_bit(unit, index, unit->carved_count, false);
        index = unit_find_bit(unit, end, unit->carved_count, true);
        if (index == unit->carved_count || (index - end) * size >= GAP_MIN) return end;
    }
}

/* Another thread may free a survivor meanwhile. It sees either a slab, or chunks and the finished bitmap. */
void survivors_make(struct slabs *slabs, struct arena *arena, struct unit *slab) {
    size_t size_class = LOAD(&slab->kind);
    size_t size = class_size(size_class);
    slabs_remove(slabs, slab);
    invert_bitmap(slab, size_class);
    struct chunk *rest = arena_annex(arena, (struct run){slab->start, 1});
    struct chunk *end = next_chunk(rest);
    unit_hide_from_window(slab);
    STORE(&slab->survivor_class, (uint8_t)size_class);
    STORE_RELEASE(&slab->kind, KIND_CHUNKS);

    for (size_t index = 0; (index = unit_find_bit(slab, index, slab->carved_count, true)) < slab->carved_count;) {
        struct chunk *gap = rest;
        struct chunk *group = chunk_of(slab->start + index * size);
        flip_bit(slab, first_group_bit(size_class) + index);
        index = end_of_group(slab, index, size);
        rest = chunk_at(slab->start + index * size, TAG_SIZE);
        arena_split(gap, group);
        if (bytes_between(rest, end) < CHUNK_MIN) {
            rest = end;
        } else {
            arena_split(group, rest);
        }
        write_header(group, chunk_size(group) | CHUNK_IS_GROUP);
        arena_free(arena, gap);
    }
    if (rest != end) arena_free(arena, rest);
}

/* The block's own bit holds still while it is out. Once the last survivor has gone, every bit is clear. */
RACY_READER size_t survivor_class_of(const struct unit *unit, const void *block) {
    size_t size_class = LOAD(&unit->survivor_class);
    if (LIKELY(size_class == 0) || !is_block_start(block, class_reciprocal(size_class))) return 0;
    size_t index = slab_index_of(block, class_reciprocal(size_class));
    bool is_survivor =
        index < slab_end_index(size_class) && RACY_READ(*unit_bitmap_word(unit, index / 64)) & bit(index % 64);
    return is_survivor ? size_class : 0;
}

static size_t start_of_group(const struct unit *unit, size_t size_class, size_t index) {
    size_t word = (first_group_bit(size_class) + index) / 64;
    uint64_t bits = *unit_bitmap_word(unit, word) & low_bits((unsigned)(index % 64) + 1);
    while (!bits)
        bits = *unit_bitmap_word(unit, --word);
    return word * 64 + highest_bit(bits) - first_group_bit(size_class);
}

/* The index after the last block that a group covers. */
static size_t end_index_of(const struct chunk *group, size_t size_class, size_t first) {
    size_t count = index_at_offset(chunk_size(group) - 2 * TAG_SIZE, class_reciprocal(size_class));
    return min_size(first + count, slab_end_index(size_class));
}

void survivor_free(struct arena *arena, struct unit *unit, const void *block) {
    size_t size_class = LOAD(&unit->survivor_class);
    size_t index = slab_index_of(block, class_reciprocal(size_class));
    size_t first = start_of_group(unit, size_class, index);
    struct chunk *group = verified(chunk_of(unit->start + first * class_size(size_class)));
    size_t end = end_index_of(group, size_class, first);
    flip_bit(unit, index);
    if (--unit->out_count == 0) STORE(&unit->survivor_class, 0);
    if (unit_find_bit(unit, first, end, true) < end) return;
    flip_bit(unit, first_group_bit(size_class) + first);
    arena_free(arena, group);
}

size_t slab_count_free_pages(const struct unit *slab) {
    uint32_t reciprocal = class_reciprocal(LOAD(&slab->kind));
    size_t count = 0;
    for (size_t offset = 4 * KIB; offset < UNIT_SIZE; offset += 4 * KIB) {
        size_t end = index_at_offset(offset + 4 * KIB - 1, reciprocal) + 1;
        count +=
            end <= slab->carved_count && unit_find_bit(slab, index_at_offset(offset, reciprocal), end, false) == end;
    }
    return count;
}

const char *survivors_check(const struct unit *unit) {
    size_t size_class = LOAD(&unit->survivor_class);
    if (size_class == 0) return NULL;
    REQUIRE(LOAD(&unit->kind) == KIND_CHUNKS && kind_in_window(unit->start) == KIND_NONE,
            "a unit with survivors is not hidden");
    size_t groups = first_group_bit(size_class);
    size_t count = 0;
    for (size_t index = 0; (index = unit_find_bit(unit, index, groups, true)) < groups; index++, count++) {
        REQUIRE(unit_find_bit(unit, groups, groups + index + 1, true) <= groups + index, "a survivor is in no group");
        size_t first = start_of_group(unit, size_class, index);
        const struct chunk *group = chunk_of(unit->start + first * class_size(size_class));
        REQUIRE(header_is_intact(group) && group->size_and_state & CHUNK_IS_GROUP &&
                    index < end_index_of(group, size_class, first),
                "a survivor is in no group");
    }
    REQUIRE(count == unit->out_count, "a unit miscounts its survivors");
    return NULL;
}
