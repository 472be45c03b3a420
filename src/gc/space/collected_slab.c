#include "gc/space/collected_slab.h"

#include <string.h>

#include "gc/space/pacing.h"
#include "heap/modes/trailer.h"
#include "os/racy.h"

static bool uses_poison;

void collected_slab_poison_free_blocks(void) {
    uses_poison = true;
}

/* A group may be read from any block's state, and an address in the slab's tail has a state too. */
size_t collected_slab_record_size(size_t size_class) {
    return sizeof(struct collected_slab) + slab_capacity(size_class) + sizeof(state_group);
}

static char *block_in(const struct collected_slab *slab, size_t index) {
    return slab->start + index * slab->block_size;
}

void collected_slab_format(struct collected_slab *slab, char *start, size_t size_class) {
    slab->start = start;
    slab->reciprocal = class_reciprocal(size_class);
    slab->block_size = (uint16_t)class_size(size_class);
    slab->capacity = (uint16_t)slab_capacity(size_class);
    slab->part_shift = (uint8_t)(highest_bit(slab->capacity - 1U) - 5);
    slab->leased = 0;
    STORE(&slab->offered, collected_slab_all_parts(slab));
    for (size_t index = 0; uses_poison && index < slab->capacity; index++)
        poison_fill(block_in(slab, index), slab->block_size);
}

static unsigned part_count(const struct collected_slab *slab) {
    return ((slab->capacity - 1U) >> slab->part_shift) + 1;
}

uint64_t collected_slab_all_parts(const struct collected_slab *slab) {
    return low_bits(part_count(slab));
}

/* Other threads may be freeing these blocks. One that is missed waits for the next lease. */
RACY_READER static uint64_t free_blocks_in(const struct collected_slab *slab, size_t start, size_t most) {
    const state_group *groups = (const state_group *)&slab->states[start];
    unsigned count = (unsigned)min_size(most, slab->capacity - start);
    uint64_t taken = 0;
    for (unsigned first = 0; first < count; first += 8)
        taken |= pack_states_with(groups[first / 8], ALLOCATED) << first;
    return ~taken & low_bits(count) & ~(start == 0 ? bit(0) : 0);
}

/* The last use of each comes before its zeroing. ThreadSanitizer does not follow fences, so it is shown each state. */
static uint64_t acquire_free_blocks(const struct collected_slab *slab, size_t start, size_t count) {
    uint64_t free_blocks = free_blocks_in(slab, start, count);
    atomic_thread_fence(memory_order_acquire);
#ifdef UNDER_THREAD_SANITIZER
    for (uint64_t rest = free_blocks; rest; rest = without_lowest_bit(rest))
        (void)__atomic_load_n(&slab->states[start + lowest_bit(rest)], __ATOMIC_ACQUIRE);
#endif
    return free_blocks;
}

uint64_t collected_slab_prepare(struct collected_slab *slab, size_t index, size_t count) {
    uint64_t free_blocks = acquire_free_blocks(slab, index, count);
    char *first = block_in(slab, index);
    size_t size = slab->block_size;
    for (uint64_t rest = free_blocks; UNLIKELY(uses_poison) && rest; rest = without_lowest_bit(rest))
        poison_verify(first + lowest_bit(rest) * size, size);

    /* Adding the lowest bit clears a run of neighbours, and carries to the place after it. */
    for (uint64_t rest = free_blocks; rest;) {
        unsigned start = lowest_bit(rest);
        uint64_t carried = rest + bit(start);
        memset(first + start * size, 0, ((carried ? lowest_bit(carried) : 64) - start) * size);
        rest &= carried;
    }
    return free_blocks;
}

void collected_slab_abandon(struct collected_slab *slab, size_t index, uint64_t free_blocks) {
    for (uint64_t rest = free_blocks; uses_poison && rest; rest = without_lowest_bit(rest))
        poison_fill(block_in(slab, index + lowest_bit(rest)), slab->block_size);
}

size_t collected_slab_list_unmarked(struct collected_slab *slab, unsigned flag, uint64_t *bitmap) {
    size_t marked = 0;
    bitmap[slab_bitmap_words(slab) - 1] = 0;
    for (size_t group = 0, count = slab_group_count(slab); group < count; group++) {
        uint64_t states = slab_groups(slab)[group];
        uint64_t unmarked = (states >> lowest_bit(flag)) & ~states_with(states, MARKED);
        marked += count_states_with(states, MARKED);
        ((uint8_t *)bitmap)[group] = (uint8_t)pack_states_with(unmarked, ALLOCATED);
    }
    return marked;
}

/* Once the garbage in the bitmap has been freed. */
static uint64_t parts_with_room(const struct collected_slab *slab, const uint64_t *bitmap) {
    uint64_t parts = 0;
    unsigned length = 1U << slab->part_shift;
    uint64_t mask = low_bits(length);
    for (unsigned part = 0, first = 0; first < slab->capacity; part++, first += length)
        parts |= (uint64_t)(bitmap[first / 64] >> first % 64 & mask || free_blocks_in(slab, first, length)) << part;
    return parts;
}

/* The lowest bit of each byte that has all eight. */
static uint64_t whole_groups_in(uint64_t bits) {
    bits &= bits >> 4;
    bits &= bits >> 2;
    return bits & bits >> 1 & EACH_STATE(1);
}

/* It stores only to the states of the garbage, as other threads allocate and free its neighbours. */
static void free_garbage(struct collected_slab *slab, size_t first, uint64_t bits) {
    for (uint64_t rest = bits; UNLIKELY(uses_poison) && rest; rest = without_lowest_bit(rest))
        poison_fill(block_in(slab, first + lowest_bit(rest)), slab->block_size);
    atomic_thread_fence(memory_order_release); /* the poison comes before the next owner's check of it */
    if (bits == UINT64_MAX) {
        __builtin_memset(&slab->states[first], UNALLOCATED, 64);
        return;
    }
    for (uint64_t rest = whole_groups_in(bits); rest; rest = without_lowest_bit(rest))
        *(state_group *)&slab->states[first + lowest_bit(rest)] = EACH_STATE(UNALLOCATED);
    for (uint64_t rest = bits & ~(whole_groups_in(bits) * UINT8_MAX); rest; rest = without_lowest_bit(rest))
        slab->states[first + lowest_bit(rest)] = UNALLOCATED;
}

void collected_slab_sweep(struct collected_slab *slab, const uint64_t *bitmap) {
    size_t count = 0;
    for (size_t word = 0; word < slab_bitmap_words(slab); word++) {
        count += bitmap[word] == UINT64_MAX ? 64 : count_bits(bitmap[word]);
        free_garbage(slab, word * 64, bitmap[word]);
    }
    if (count > 0) pacing_note_reclaimed(count * slab->block_size);
    STORE(&slab->offered, LOAD(&slab->offered) | (count + 1 == slab->capacity ? collected_slab_all_parts(slab)
                                                                              : parts_with_room(slab, bitmap)));
}

size_t collected_slab_count_allocated(struct collected_slab *slab) {
    size_t count = 0;
    for (size_t group = 0; group < slab_group_count(slab); group++)
        count += count_states_with(slab_groups(slab)[group], ALLOCATED);
    return count;
}

const char *collected_slab_check(struct collected_slab *slab) {
    REQUIRE(collected_slab_in(unit_at(slab->start)) == slab && kind_in_window(slab->start) == KIND_NONE,
            "a collected slab's unit does not lead to it");
    bool has_offer = LOAD(&slab->offered) & ~slab->leased;
    REQUIRE(has_offer == (slab->standing == OFFERING), "a collected slab's parts disagree with its standing");

    for (size_t index = 0; index <= slab->capacity; index++) {
        block_state state = slab->states[index];
        REQUIRE(!state || (index > 0 && index < slab->capacity && state & ALLOCATED && state == unmarked_states(state)),
                "a collected block has an impossible state");
        REQUIRE(!(state & CUSTOM) || LOAD(&slab->expects_custom), "a collected slab has an unexpected custom block");
    }
    return NULL;
}
