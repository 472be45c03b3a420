/* Blocks are scanned in batches, by a pipeline of short loops: one prefetches the blocks, one keeps the words that may
 * be pointers, one finds their states and prefetches those, and one marks. So the misses of a batch overlap. Whether a
 * word is a pointer is a coin toss to a branch predictor, and is found without a branch.
 *
 * That pays where there are misses to overlap. In a list each block leads only to the next, which was made at about the
 * same time. So when the stack runs low, pointers within a slab are followed at once. */
#include "gc/mark/scan_loop.h"

#include "gc/mark/range_set.h"
#include "gc/space/chunk_tables.h"
#include "gc/space/space.h"

/* Blocks are prefetched a batch ahead of their scan. This many keep the memory system busy. */
#define BATCH_MAX 32

/* Bytes at the start of a block, whose first and last are prefetched. The processor sees the rest coming. */
#define PREFETCH_MAX (2 * CACHE_LINE)

/* A batch of no more has too few misses to be worth the pipeline. */
#define SHORT_BATCH_MAX 6

/* Blocks of one slab that wait to be scanned at once. Any more take the usual way. */
#define NEAR_MAX 256

#define TAG_BITS (64 - ADDRESS_BITS)

/* Only one marker may add a block to the pool, which has room for each once. */
ALWAYS_INLINE bool claim(block_state *state) { // NOLINT(readability-non-const-parameter)
    return !(__atomic_fetch_or(state, MARKED, __ATOMIC_RELAXED) & MARKED);
}

/* For a block with NO_SCAN, whose state has been read as `state`. */
ALWAYS_INLINE void mark_unscanned(struct marker *marker, struct collected_block block, block_state state) {
    if (LIKELY(!(state & CUSTOM))) {
        state_store(block.state, state | MARKED);
    } else if (claim(block.state)) {
        pool_add_custom(block.start);
    }
    marker->marked_bytes += block.size;
}

/* For all but the common case: a block to scan, in a slab that the atlas shows. */
static NOINLINE mark_entry *mark_slowly(struct marker *marker, mark_entry *top, uintptr_t address) {
    struct collected_block block = space_block_around((void *)address);
    if (!block.state) return top;
    block_state state = state_load(block.state);
    if ((state & (ALLOCATED | MARKED)) != ALLOCATED) return top;
    if (state & NO_SCAN) {
        mark_unscanned(marker, block, state);
    } else if (block.size <= SMALL_MAX) {
        state_store(block.state, state | MARKED);
        *top++ = entry_for((uintptr_t)block.start, block.size);
    } else if (claim(block.state)) {
        pool_add_block(range_of(block.start, block.size));
        marker->marked_bytes += block.size;
    }
    return top;
}

/* The atlas's bounds, shifted up as a word is to lose its tag. */
struct filter {
    uintptr_t start;
    uintptr_t size;
};

ALWAYS_INLINE struct filter filter_of(const struct marker *marker) {
    return (struct filter){marker->atlas.bounds.start << TAG_BITS, range_size(marker->atlas.bounds) << TAG_BITS};
}

/* Appends the word if it may be a pointer, and returns the new end. */
ALWAYS_INLINE uintptr_t *keep_if_within(uintptr_t *end, uintptr_t word, struct filter filter) {
    *end = word;
    return end + ((word << TAG_BITS) - filter.start < filter.size);
}

/* Deals with the words that point anywhere else at once. Returns the end of the suspects. */
ALWAYS_INLINE struct suspect *find_suspects(struct marker *marker, const uintptr_t *end) {
    const struct unit_view *views = marker->atlas.views;
    size_t first_unit = marker->atlas.first_unit;
    size_t unit_count = marker->atlas.unit_count;
    struct suspect *next = marker->suspects;
    for (const uintptr_t *word = marker->candidates; word < end; word++) {
        uintptr_t address = address_in(*word);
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

/* A block may be suspected twice, so its state is read only as its turn comes. */
ALWAYS_INLINE void mark_suspects(struct marker *marker, const struct suspect *end) {
    mark_entry *top = marker->top;
    for (const struct suspect *suspect = marker->suspects; suspect < end; suspect++) {
        block_state state = state_load(suspect->state);
        if ((state & (ALLOCATED | MARKED)) != ALLOCATED) continue;
        mark_entry entry = suspect->entry;
        if (LIKELY(!(state & NO_SCAN))) {
            state_store(suspect->state, state | MARKED);
            *top++ = entry;
        } else {
            struct collected_block block = {(char *)address_in(entry), entry >> SIZE_SHIFT, suspect->state};
            mark_unscanned(marker, block, state);
        }
    }
    marker->top = top;
}

static NOINLINE void mark_candidates(struct marker *marker, const uintptr_t *end) {
    mark_suspects(marker, find_suspects(marker, end));
}

/* At most BATCH_WORDS_MAX, and the stack has room for an entry from each. */
static NOINLINE void scan_words(struct marker *marker, const any_word *words, size_t count) {
    struct filter filter = filter_of(marker);
    uintptr_t *next = marker->candidates;
#pragma GCC unroll 4
    for (size_t index = 0; index < count; index++)
        next = keep_if_within(next, words[index], filter);
    mark_candidates(marker, next);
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
        __builtin_prefetch((void *)(address_in(entry) + min_size(entry >> SIZE_SHIFT, PREFETCH_MAX) - 1));
        batch->entries[count] = entry;
        bytes += entry >> SIZE_SHIFT;
    }
    batch->count = count;
    marker->top = top;
    marker->marked_bytes += bytes;
}

static NOINLINE void scan_gathered(struct marker *marker, const uintptr_t *end) {
    size_t count = (size_t)(end - marker->words);
    if (UNLIKELY(marker->top + count > marker->limit)) spill(marker);
    scan_words(marker, marker->words, count);
}

/* The sieve takes a copy of the whole batch at once. */
static void scan_and_sieve_batch(struct marker *marker, const struct mark_batch *batch) {
    char *copy = (char *)marker->words;
    for (const mark_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        const char *granule = (const char *)address_in(*entry);
        const char *end = granule + (*entry >> SIZE_SHIFT);
        do {
            __builtin_memcpy(copy, granule, GRANULE);
            copy += GRANULE;
        } while ((granule += GRANULE) < end);
    }
    scan_gathered(marker, (const uintptr_t *)(void *)copy);
    sieve_scan(&marker->sieve, range_of(marker->words, bytes_between(marker->words, copy)), mark_sieved, marker);
}

static NOINLINE void scan_batch(struct marker *marker, const struct mark_batch *batch) {
    struct filter filter = filter_of(marker);
    uintptr_t *next = marker->candidates;
    for (const mark_entry *entry = batch->entries, *last = entry + batch->count; entry < last; entry++) {
        const any_word *word = (const any_word *)address_in(*entry);
        const any_word *end = (const any_word *)((uintptr_t)word + (*entry >> SIZE_SHIFT));
        do {
            uintptr_t second = word[1];
            next = keep_if_within(keep_if_within(next, word[0], filter), second, filter);
        } while ((word += 2) < end);
    }
    if (UNLIKELY(marker->top + (next - marker->candidates) > marker->limit)) spill(marker);
    mark_candidates(marker, next);
}

/* Scans a block, and the plain ones that it leads to within its slab. Any other word that may be a pointer is gathered
 * at `far`, whose new value is returned. */
ALWAYS_INLINE uintptr_t *scan_nearby(struct marker *marker, mark_entry entry, uintptr_t *far) {
    size_t unit = (address_in(entry) >> UNIT_SHIFT) - marker->atlas.first_unit;
    const struct unit_view *view = unit < marker->atlas.unit_count ? &marker->atlas.views[unit] : NULL;
    size_t reach = view ? UNIT_SIZE : 0;
    block_state *states = view ? view->states : NULL;
    uint32_t reciprocal = view ? view->reciprocal : 0;
    uintptr_t slab = round_down(address_in(entry), UNIT_SIZE);
    size_t size = entry >> SIZE_SHIFT;
    struct filter filter = filter_of(marker);
    uintptr_t near[NEAR_MAX];
    size_t added = 0;
    size_t taken = 0;
    for (uintptr_t block = address_in(entry);; block = near[taken++ % NEAR_MAX]) {
        if (UNLIKELY(far > marker->words + BATCH_WORDS_MAX - SMALL_MAX / sizeof *far)) {
            scan_gathered(marker, far);
            far = marker->words;
        }
        for (const any_word *word = (const any_word *)block; word < (const any_word *)(block + size); word++) {
            uintptr_t value = *word;
            if (value - slab < reach) {
                size_t index = index_at_offset(value - slab, reciprocal);
                block_state state = state_load(&states[index]);
                if (state == ALLOCATED && added - taken < NEAR_MAX) {
                    state_store(&states[index], ALLOCATED | MARKED);
                    near[added++ % NEAR_MAX] = slab + index * size;
                    __builtin_prefetch((void *)value);
                    continue;
                }
                if (state & MARKED) continue;
            }
            far = keep_if_within(far, value, filter);
        }
        if (taken == added) break;
    }
    marker->marked_bytes += added * size;
    return far;
}

static NOINLINE void scan_short_batch(struct marker *marker, const struct mark_batch *batch) {
    uintptr_t *far = marker->words;
    for (const mark_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++)
        far = scan_nearby(marker, *entry, far);
    scan_gathered(marker, far);
}

static void drain(struct marker *marker) {
    struct mark_batch batches[2];
    batches[0].count = 0;
    for (size_t turn = 0; batches[turn].count > 0 || marker->top > marker->bottom; turn ^= 1) {
        if (UNLIKELY(LOAD(&pool_is_hungry))) share(marker);
        pop_and_prefetch(marker, &batches[turn ^ 1]);
        const struct mark_batch *batch = &batches[turn];
        if (batch->count == 0) continue;
        if (sieve_is_needed()) {
            scan_and_sieve_batch(marker, batch);
        } else {
            (batch->count <= SHORT_BATCH_MAX ? scan_short_batch : scan_batch)(marker, batch);
        }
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
    for (bool was_working = !is_helper; pool_take(&task, marker->bottom, was_working, !is_helper); was_working = true) {
        marker->top += task.gift_count;
        if (task.grey_slab) push_grey_blocks(marker, task.grey_slab);
        for (size_t index = 0; index < task.custom_count; index++)
            marker->scan_custom(task.customs[index]);
        marker_scan(marker, task.range);
        drain(marker);
    }
}
