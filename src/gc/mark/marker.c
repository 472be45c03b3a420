#include "gc/mark/marker.h"

#include "gc/mark/range_set.h"
#include "gc/space/space.h"

/* Blocks wait this many turns between their prefetch and their scan: about one miss to memory. */
#define RING_SIZE 32

#define SIZE_SHIFT ADDRESS_BITS

typedef uintptr_t __attribute__((may_alias)) any_word;

/* Also takes the tag off a tagged pointer. */
ALWAYS_INLINE uintptr_t address_in(uintptr_t word) {
    return word & low_bits(ADDRESS_BITS);
}

ALWAYS_INLINE mark_entry entry_for(uintptr_t block, size_t size) {
    return block | size << SIZE_SHIFT;
}

/* For all but the common case: a block to scan, in a slab that the atlas shows. */
static NOINLINE mark_entry *mark_slowly(struct marker *marker, mark_entry *top, uintptr_t address) {
    struct collected_block block = space_block_around((void *)address);
    if (!block.state) return top;
    block_state state = *block.state;
    if ((state & (ALLOCATED | MARKED)) != ALLOCATED) return top;
    if (block.size > SMALL_MAX) {
        /* Only one marker may add it to the pool, which has room for each once. */
        if (__atomic_fetch_or(block.state, MARKED, __ATOMIC_RELAXED) & MARKED) return top;
        if (!(state & NO_SCAN)) pool_add_block(range_of(block.start, block.size));
    } else {
        *block.state = state | MARKED;
        if (!(state & NO_SCAN)) *top++ = entry_for((uintptr_t)block.start, block.size);
    }
    if (block.size > SMALL_MAX || state & NO_SCAN) marker->marked_bytes += block.size;
    return top;
}

/* The stack has room for an entry from each word. */
ALWAYS_INLINE mark_entry *scan_words(struct marker *marker, const struct atlas *atlas, mark_entry *top,
                                     const any_word *word, const any_word *end) {
    do {
        uintptr_t address = address_in(*word);
        size_t unit = (address >> UNIT_SHIFT) - atlas->first_unit;
        if (unit >= atlas->unit_count) {
            if (UNLIKELY(range_holds(atlas->outskirts, address))) top = mark_slowly(marker, top, address);
            continue;
        }
        const struct unit_view *view = &atlas->views[unit];
        if (UNLIKELY(!view->reciprocal)) {
            if (view->block_size || range_holds(atlas->outskirts, address)) top = mark_slowly(marker, top, address);
            continue;
        }
        size_t index = slab_index_of((void *)address, view->reciprocal);
        size_t size = view->block_size;
        block_state *state = &view->states[index];
        if (*state == ALLOCATED) {
            *state = ALLOCATED | MARKED;
            *top++ = entry_for(round_down(address, UNIT_SIZE) + index * size, size);
        } else if (UNLIKELY(*state == (ALLOCATED | NO_SCAN))) {
            *state = ALLOCATED | NO_SCAN | MARKED;
            marker->marked_bytes += size;
        }
    } while (++word < end);
    return top;
}

static mark_entry *drop_oldest(struct marker *marker, mark_entry *top, size_t count) {
    for (mark_entry *entry = marker->bottom; entry + count < top; entry++)
        *entry = entry[count];
    return top - count;
}

/* Leaves the stack at most half full. Each dropped block is found again by its state, in a search of one slab, so the
 * total cost stays linear. */
static NOINLINE mark_entry *spill(struct marker *marker, mark_entry *top) {
    size_t count = (size_t)(top - marker->bottom + 1) / 2;
    for (const mark_entry *entry = marker->bottom; entry < marker->bottom + count; entry++) {
        void *block = (void *)address_in(*entry);
        struct collected_slab *slab = known_unit_at(block)->collected_slab;
        *slab_block_around(slab, block).state = ALLOCATED | MARKED | GREY;
        pool_add_grey_slab(slab);
    }
    return drop_oldest(marker, top, count);
}

ALWAYS_INLINE mark_entry *make_room(struct marker *marker, mark_entry *top) {
    return UNLIKELY(top + SMALL_MAX / sizeof(any_word) > marker->limit) ? spill(marker, top) : top;
}

/* The oldest entries are nearest the roots, and so likely to lead to the most work. The newest fill their places. */
static NOINLINE mark_entry *share(struct marker *marker, mark_entry *top) {
    size_t count = min_size((size_t)(top - marker->bottom) / 2, GIFT_MAX);
    if (count == 0 || !pool_give(marker->bottom, count)) return top;
    for (size_t index = 0; index < count; index++)
        marker->bottom[index] = *--top;
    return top;
}

static void drain(struct marker *marker) {
    const struct atlas atlas = marker->atlas;
    const mark_entry *bottom = marker->bottom;
    mark_entry *top = marker->top;
    mark_entry ring[RING_SIZE];
    size_t scanned_bytes = 0;
    for (size_t added = 0, taken = 0;; taken++) {
        for (; added - taken < RING_SIZE && top > bottom; added++) {
            mark_entry entry = *--top;
            __builtin_prefetch((void *)address_in(entry));
            ring[added % RING_SIZE] = entry;
        }
        if (added == taken) break;
        if (taken % RING_SIZE == 0 && UNLIKELY(LOAD(&pool_is_hungry))) top = share(marker, top);
        mark_entry entry = ring[taken % RING_SIZE];
        size_t size = entry >> SIZE_SHIFT;
        uintptr_t block = address_in(entry);
        scanned_bytes += size;
        top = scan_words(marker, &atlas, make_room(marker, top), (any_word *)block, (any_word *)(block + size));
    }
    marker->top = top;
    marker->marked_bytes += scanned_bytes;
}

static void drain_if_half_full(struct marker *marker) {
    if (marker->top - marker->bottom >= marker->limit - marker->top) drain(marker);
}

static void scan_readable(struct marker *marker, struct range range) {
    const struct atlas atlas = marker->atlas;
    range = (struct range){round_up(range.start, sizeof(any_word)), round_down(range.end, sizeof(any_word))};
    for (uintptr_t start = range.start; start < range.end; start += SMALL_MAX) {
        drain_if_half_full(marker);
        uintptr_t end = min_size(start + SMALL_MAX, range.end);
        marker->top = scan_words(marker, &atlas, marker->top, (any_word *)start, (any_word *)end);
    }
}

void marker_scan(struct marker *marker, struct range range) {
    while (range_size(range) > 0)
        scan_readable(marker, range_set_take_gap(marker->holes, &range));
}

static void push_grey_blocks(struct marker *marker, struct collected_slab *slab) {
    for (size_t group = 0; group < slab_group_count(slab); group++) {
        for (uint64_t grey = pack_states_with(slab_groups(slab)[group], GREY); grey; grey = without_lowest_bit(grey)) {
            size_t index = group * 8 + lowest_bit(grey);
            drain_if_half_full(marker);
            slab->states[index] = ALLOCATED | MARKED;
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
