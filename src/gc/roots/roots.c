#include "gc/roots/roots.h"

#include "gc/mark/mark.h"
#include "gc/mark/range_set.h"
#include "gc/roots/dead_stacks.h"
#include "gc/roots/holes.h"
#include "gc/roots/ordinary_blocks.h"
#include "gc/space/large_index.h"
#include "heap/common/metadata.h"
#include "heap/large/mapping_cache.h"
#include "heap/pages/zones.h"
#include "os/proc/contents.h"
#include "os/proc/kernel_words.h"

#define NO_MEMORY "there is no memory for the collector's own tables"

/* Bytes copied at a time from memory that a load might fault on. */
#define COPY_SIZE (64 * KIB)

extern HIDDEN const struct range __start_pacmalloc_not_roots[];
extern HIDDEN const struct range __stop_pacmalloc_not_roots[];

static struct scratch areas;
static struct scratch heap;     /* a range set: zones and collected large blocks */
static struct scratch excluded; /* a range set: those, the heap's own records, and dead parts of stacks */
static struct scratch holes;
static struct scratch copy;
static struct scratch kernel_words;

static void exclude(struct range range, void *is_whole) {
    *(bool *)is_whole &= range_set_add(&excluded, range);
}

/* Scratch arrays move as they grow, so they are noted where the list of areas saw them, before any can. */
static bool exclude_own_memory(void) {
    bool is_whole = true;
    excluded.length = 0;
    for (const struct scratch *scratch = scratch_registry(); scratch; scratch = scratch->next)
        exclude(range_of(scratch->bytes, scratch->capacity), &is_whole);
    for (const struct range *range = __start_pacmalloc_not_roots; range < __stop_pacmalloc_not_roots; range++)
        exclude(*range, &is_whole);
    metadata_visit_pieces(exclude, &is_whole);
    mapping_cache_visit_mappings(exclude, &is_whole);
    return is_whole;
}

static bool list_heap(const struct scratch *large_blocks) {
    bool is_whole = true;
    heap.length = 0;
    struct range zones = {0, 0};
    for (const struct zone *zone = NULL; (zone = zones_next(zone)); zones.end += ZONE_SIZE) {
        uintptr_t start = (uintptr_t)zone->units[0].start;
        if (start == zones.end) continue;
        is_whole &= range_set_add(&heap, zones);
        zones = (struct range){start, start};
    }
    is_whole &= range_set_add(&heap, zones);
    FOR_EACH (const struct collected_block, block, large_blocks)
        is_whole &= range_set_add(&heap, range_of(block->start, block->size));
    range_set_sort(&heap);
    FOR_EACH (const struct range, range, &heap)
        exclude(*range, &is_whole);
    return is_whole;
}

static bool mark_by_copying(struct range pages, bool is_resident, void *unused) {
    (void)is_resident, (void)unused;
    for (uintptr_t start = pages.start; start < pages.end; start += COPY_SIZE) {
        struct range piece = {start, min_size(start + COPY_SIZE, pages.end)};
        if (!os_copy_out(copy.bytes, piece)) return false;
        mark_from_copy(range_of(copy.bytes, range_size(piece)));
    }
    return true;
}

static bool mark_in_place(struct range pages, bool is_resident, void *unused) {
    if (!is_resident) return mark_by_copying(pages, false, unused);
    mark_from(pages);
    return true;
}

static bool may_hold_pointers(const struct area *area) {
    if (area->backing == DEVICE) return false;
    return !area->is_shared || area->is_writable || area->backing == MEMORY_FILE;
}

/* Whatever the program has written in a hole is a root too. */
static bool mark_area(const struct area *area) {
    for (struct range rest = area->range, part; range_size(part = range_set_take_gap(&excluded, &rest)) > 0;) {
        if (!os_visit_written(area, part, area->is_readable ? mark_in_place : mark_by_copying, NULL)) return false;
    }
    for (struct range rest = area->range, hole; range_size(hole = range_set_first_in(&holes, rest)) > 0;) {
        if (!os_visit_written(area, hole, mark_by_copying, NULL)) return false;
        rest.start = hole.end;
    }
    return true;
}

static void mark_scratch(const struct scratch *words) {
    mark_from_copy(range_of(words->bytes, words->length));
}

static const char *mark_all(const struct world *world) {
    const char *failure = ordinary_blocks_mark(&holes);
    if (failure) return failure;
    FOR_EACH (const struct area, area, &areas) {
        if (may_hold_pointers(area) && !mark_area(area)) return "a mapping cannot be read";
    }
    kernel_words.length = 0;
    if (!os_gather_kernel_words(&kernel_words)) return "the data of epoll and timers cannot be read from /proc";
    mark_scratch(&kernel_words);
    mark_scratch(&world->registers);
    mark_scratch(&world->threads);

    /* A block with a protected page could not be used again, so it stays. */
    FOR_EACH (const struct range, hole, &holes)
        mark_address(hole->start);
    return NULL;
}

const char *roots_mark(const struct world *world) {
    const struct scratch *large_blocks = large_index_build();
    if (!large_blocks || !scratch_reserve(&excluded, 4 * KIB) || !scratch_reserve(&copy, COPY_SIZE)) return NO_MEMORY;
    if (!os_read_areas(&areas)) return "/proc/self/maps cannot be read";
    if (!exclude_own_memory() || !list_heap(large_blocks) || !dead_stacks_add(&excluded, &areas, world))
        return NO_MEMORY;
    range_set_sort(&excluded);
    const char *failure = holes_find(&holes, &heap, &areas);
    if (failure) return failure;
    return mark_begin(large_blocks, &holes) ? mark_all(world) : NO_MEMORY;
}
