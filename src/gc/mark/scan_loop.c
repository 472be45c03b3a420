/* Whether a word is a pointer, and whether its block is marked, are both coin tosses to a branch predictor. So words
 * are taken 64 at a time, and each question is put to all of them in a loop that only builds a mask. No store's address
 * waits for a load either, so the misses overlap even where the processor may not speculate past stores. */
#include "gc/mark/scan_loop.h"

#include "gc/mark/range_set.h"
#include "gc/space/chunk_tables.h"
#include "gc/space/space.h"

/* Blocks are prefetched a batch ahead of their scan. This many keep the memory system busy. */
#define BATCH_MAX 16

#define TAG_BITS (64 - ADDRESS_BITS)

/* For all but the common case: a block to scan, in a slab that the atlas shows. */
static NOINLINE mark_entry *mark_slowly(struct marker *marker, mark_entry *top, uintptr_t address) {
    struct collected_block block = space_block_around((void *)address);
    if (!block.state) return top;
    block_state state = state_load(block.state);
    if ((state & (ALLOCATED | MARKED)) != ALLOCATED) return top;
    if (block.size > SMALL_MAX) {
        /* Only one marker may add it to the pool, which has room for each once. */
        if (__atomic_fetch_or(block.state, MARKED, __ATOMIC_RELAXED) & MARKED) return top;
        if (!(state & NO_SCAN)) pool_add_block(range_of(block.start, block.size));
    } else {
        state_store(block.state, state | MARKED);
        if (!(state & NO_SCAN)) *top++ = entry_for((uintptr_t)block.start, block.size);
    }
    if (block.size > SMALL_MAX || state & NO_SCAN) marker->marked_bytes += block.size;
    return top;
}

/* Bit 0 stands for the last word. Shifting a word up loses its tag. */
ALWAYS_INLINE uint64_t words_within(struct range bounds, const any_word *words, size_t count) {
    uintptr_t start = bounds.start << TAG_BITS;
    uintptr_t size = range_size(bounds) << TAG_BITS;
    uint64_t mask = 0;
#pragma GCC unroll 8
    for (size_t index = 0; index < count; index++)
        mask += mask + ((words[index] << TAG_BITS) - start < size);
    return mask;
}

/* Deals with the words that point anywhere else at once. Returns the end of the suspects. */
ALWAYS_INLINE struct suspect *find_suspects(struct marker *marker, const any_word *last, uint64_t mask,
                                            struct suspect *next) {
    const struct unit_view *views = marker->atlas.views;
    size_t first_unit = marker->atlas.first_unit;
    size_t unit_count = marker->atlas.unit_count;
    for (; mask; mask = without_lowest_bit(mask)) {
        uintptr_t address = address_in(*(last - lowest_bit(mask)));
        size_t unit = (address >> UNIT_SHIFT) - first_unit;
        if (LIKELY(unit < unit_count && views[unit].reciprocal)) {
            size_t index = slab_index_of((void *)address, views[unit].reciprocal);
            __builtin_prefetch(&views[unit].states[index]);
            *next++ =
                (struct suspect){&views[unit].states[index], views[unit].first_entry + index * views[unit].block_size};
        } else if (unit < unit_count && views[unit].chunk_table
                       ? !chunk_table_has_marked(views[unit].chunk_table, (void *)address)
                       : range_holds(marker->atlas.outskirts, address)) {
            marker->top = mark_slowly(marker, marker->top, address);
        }
    }
    return next;
}

/* A block may be suspected twice, so its state is read again before it is marked. */
ALWAYS_INLINE void mark_suspects(struct marker *marker, const struct suspect *first, const struct suspect *end) {
    uint64_t unmarked = 0;
    for (const struct suspect *suspect = first; suspect < end; suspect++)
        unmarked += unmarked + ((unsigned)state_load(suspect->state) - ALLOCATED < MARKED - ALLOCATED);
    mark_entry *top = marker->top;
    for (; unmarked; unmarked = without_lowest_bit(unmarked)) {
        struct suspect suspect = *(end - 1 - lowest_bit(unmarked));
        block_state state = state_load(suspect.state);
        if (state & MARKED) continue;
        state_store(suspect.state, state | MARKED);
        if (LIKELY(!(state & NO_SCAN))) {
            *top++ = suspect.entry;
        } else {
            marker->marked_bytes += suspect.entry >> SIZE_SHIFT;
        }
    }
    marker->top = top;
}

/* At most BATCH_WORDS_MAX, and the stack has room for an entry from each. */
static NOINLINE void scan_words(struct marker *marker, const any_word *words, size_t count) {
    struct suspect *end = marker->suspects;
    for (size_t done = 0; done < count; done += 64) {
        size_t length = min_size(count - done, 64);
        end = find_suspects(marker, words + done + length - 1, words_within(marker->atlas.bounds, words + done, length),
                            end);
    }
    for (const struct suspect *first = marker->suspects; first < end; first += 64)
        mark_suspects(marker, first, end - first > 64 ? first + 64 : end);
}

/* Leaves the stack half as full. Each dropped block is found again by its state, in a search of one slab, so the total
 * cost stays linear. */
static NOINLINE void spill(struct marker *marker) {
    size_t count = (size_t)(marker->top - marker->bottom + 1) / 2;
    for (mark_entry *entry = marker->bottom; entry < marker->bottom + count; entry++) {
        void *block = (void *)address_in(*entry);
        struct collected_slab *slab = known_unit_at(block)->collected_slab;
        block_state *state = slab_block_around(slab, block).state;
        state_store(state, state_load(state) | GREY);
        pool_add_grey_slab(slab);
        if (entry + count < marker->top) *entry = entry[count];
    }
    marker->top -= count;
}

static void mark_sieved(uintptr_t address, uintptr_t place, void *context) {
    (void)place;
    struct marker *marker = context;
    if (marker->top == marker->limit) spill(marker);
    marker->top = mark_slowly(marker, marker->top, address);
}

/* The oldest entries are nearest the roots, and so likely to lead to the most work. */
static NOINLINE void share(struct marker *marker) {
    size_t count = min_size((size_t)(marker->top - marker->bottom) / 2, GIFT_MAX);
    if (count == 0 || !pool_give(marker->bottom, count)) return;
    for (size_t index = 0; index < count; index++)
        marker->bottom[index] = *--marker->top;
}

struct mark_batch {
    size_t count;
    mark_entry entries[BATCH_MAX];
};

static void pop_and_prefetch(struct marker *marker, struct mark_batch *batch) {
    mark_entry *top = marker->top;
    size_t most = min_size((size_t)(top - marker->bottom), BATCH_MAX);
    size_t count = 0;
    size_t bytes = 0;
    for (; count < most && bytes <= BATCH_WORDS_MAX * sizeof(any_word) - SMALL_MAX; count++) {
        mark_entry entry = *--top;
        __builtin_prefetch((void *)address_in(entry));
        batch->entries[count] = entry;
        bytes += entry >> SIZE_SHIFT;
    }
    batch->count = count;
    marker->top = top;
    marker->marked_bytes += bytes;
}

static void scan_batch(struct marker *marker, const struct mark_batch *batch) {
    char *copy = (char *)marker->words;
    for (const mark_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        const char *granule = (const char *)address_in(*entry);
        const char *end = granule + (*entry >> SIZE_SHIFT);
        do {
            __builtin_memcpy(copy, granule, GRANULE);
            copy += GRANULE;
        } while ((granule += GRANULE) < end);
    }
    size_t count = bytes_between(marker->words, copy) / sizeof(any_word);
    if (UNLIKELY(marker->top + count > marker->limit)) spill(marker);
    scan_words(marker, marker->words, count);
    sieve_scan(&marker->sieve, range_of(marker->words, count * sizeof(any_word)), mark_sieved, marker);
}

static void drain(struct marker *marker) {
    struct mark_batch batches[2];
    batches[0].count = 0;
    for (size_t turn = 0; batches[turn].count > 0 || marker->top > marker->bottom; turn ^= 1) {
        if (UNLIKELY(LOAD(&pool_is_hungry))) share(marker);
        pop_and_prefetch(marker, &batches[turn ^ 1]);
        if (batches[turn].count > 0) scan_batch(marker, &batches[turn]);
    }
}

static void drain_if_half_full(struct marker *marker) {
    if (marker->top - marker->bottom >= marker->limit - marker->top) drain(marker);
}

/* The sieve follows each batch while that is in the cache. */
static void scan_readable(struct marker *marker, struct range range) {
    for (uintptr_t start = range.start, end = 0; start < range.end; start = end) {
        const any_word *words = (const any_word *)round_up(start, sizeof *words);
        end = min_size((uintptr_t)(words + BATCH_WORDS_MAX), range.end);
        drain_if_half_full(marker);
        scan_words(marker, words, excess_over(end, (uintptr_t)words) / sizeof *words);
        sieve_scan(&marker->sieve, (struct range){start, min_size(end + POINTER_BYTES - 1, range.end)}, mark_sieved,
                   marker);
    }
}

void marker_scan(struct marker *marker, struct range range) {
    while (range_size(range) > 0)
        scan_readable(marker, range_set_take_gap(marker->holes, &range));
}

/* A block that turns grey after this read puts its slab back in the pool. A collected slab's groups are aligned. */
static uint64_t grey_blocks_in(struct collected_slab *slab, size_t group) {
    const uint64_t *groups = (const void *)slab->states;
    return pack_states_with(__atomic_load_n(&groups[group], __ATOMIC_RELAXED), GREY);
}

static void push_grey_blocks(struct marker *marker, struct collected_slab *slab) {
    for (size_t group = 0; group < slab_group_count(slab); group++) {
        for (uint64_t grey = grey_blocks_in(slab, group); grey; grey = without_lowest_bit(grey)) {
            size_t index = group * 8 + lowest_bit(grey);
            drain_if_half_full(marker);
            state_store(&slab->states[index], state_load(&slab->states[index]) & ~(unsigned)GREY);
            *marker->top++ = entry_for((uintptr_t)slab->start + index * slab->block_size, slab->block_size);
        }
    }
}

void marker_work(struct marker *marker, bool is_helper) {
    drain(marker);
    struct task task;
    for (bool was_working = !is_helper; pool_take(&task, marker->bottom, was_working); was_working = true) {
        marker->top += task.gift_count;
        if (task.grey_slab) push_grey_blocks(marker, task.grey_slab);
        marker_scan(marker, task.range);
        drain(marker);
    }
}
