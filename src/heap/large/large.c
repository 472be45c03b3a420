#include "heap/large/large.h"

#include "heap/common/address_map.h"
#include "heap/common/footprint.h"
#include "heap/common/huge_pages.h"
#include "heap/common/interceptor.h"
#include "heap/common/misuse.h"
#include "heap/common/overlay.h"
#include "heap/large/mapping_cache.h"
#include "os/memory.h"
#include "os/process.h"
#include "os/valgrind.h"

/* Mappings: a quarter of the default vm.max_map_count. Beyond it, large blocks come from the arenas. */
#define DEFAULT_COUNT_LIMIT 16384

/* Bytes. A longer calloc is as likely to be a sparse table as a full one, so it gets untouched, plain pages. */
#define DENSE_CALLOC_MAX (32 * MIB)

/* The most that rounding up to whole huge pages may add to a block, as a share of it. */
#define ROUNDING_SHARE 8

/* The length of place_for's stretch, in bytes and in peaks of the heap: enough that a block seldom finds its place
 * taken. */
#define OWN_STRETCH_MIN (16 * GIB)
#define OWN_STRETCH_FACTOR 8

static struct {
    _Atomic size_t threshold;
    _Atomic size_t count_limit;
    CACHE_ALIGNED _Atomic size_t blocks;
    _Atomic size_t bytes;
    _Atomic size_t placed; /* bytes of address space, by place_for */
    _Atomic uint32_t last_lineage;
} large = {.threshold = LARGE_MIN, .count_limit = DEFAULT_COUNT_LIMIT};

static size_t exact_size(size_t size) {
    return max_size(round_up(size, os_page_size()), ZONE_SIZE);
}

static size_t preferred_size(size_t size, bool is_huge) {
    size_t whole = round_up(size, ZONE_SIZE);
    return is_huge && whole - size <= size / ROUNDING_SHARE ? whole : exact_size(size);
}

static void *enrol(struct mapping mapping, struct map_entry *entry) {
    STORE(&entry->large_size, mapping.size);
    STORE(&entry->large_lineage, mapping.lineage);
    STORE(&entry->large_is_huge, mapping.is_huge);
    STORE(&entry->large_start, mapping.start);
    FETCH_ADD(&large.blocks, 1);
    FETCH_ADD(&large.bytes, mapping.size);
    return mapping.start;
}

/* Comes before any unmapping, after which another thread may be given the address, and with it the entry. */
static struct mapping withdraw(void *block) {
    struct map_entry *entry = map_entry_at(block);
    if (!entry || EXCHANGE(&entry->large_start, NULL) != block) report_misuse(DOUBLE_FREE, block);
    struct mapping mapping = {block, LOAD(&entry->large_size), LOAD(&entry->large_lineage),
                              LOAD(&entry->large_is_huge)};
    FETCH_SUB(&large.blocks, 1);
    FETCH_SUB(&large.bytes, mapping.size);
    return mapping;
}

static uintptr_t next_in_stretch(size_t size) {
    uintptr_t eighth = os_address_space_top() / 8;
    size_t stretch = max_size(OWN_STRETCH_MIN, OWN_STRETCH_FACTOR * LOAD(&footprint.peak));
    size_t offset = FETCH_ADD(&large.placed, round_up(size, ZONE_SIZE) + ZONE_SIZE) % stretch;
    return round_down(eighth + os_random(2) % (eighth / 2) + offset, ZONE_SIZE);
}

static bool is_clear_of_integer_pairs(uintptr_t start, size_t size) {
    size_t offset = start % (4 * GIB);
    return offset >= INTEGER_PAIR_MARGIN && offset + size <= 4 * GIB - INTEGER_PAIR_MARGIN;
}

/* The kernel puts large blocks beside the libraries, and stacks are littered with half-overwritten pointers to those.
 * valgrind puts them so low that a mere counter can point into one. So once something traces the heap, blocks go round
 * a stretch of their own. */
static void *place_for(size_t size) {
    if (!heap_overlay() && !heap_interceptor() && valgrind_tool != MEMCHECK) return NULL;
    uintptr_t start = next_in_stretch(size);
    while (size <= GIB && !is_clear_of_integer_pairs(start, size))
        start = next_in_stretch(size);
    return (void *)start;
}

static struct mapping map_fresh(size_t size, size_t alignment, bool is_huge) {
    if (!footprint_reserve(size)) return (struct mapping){0};
    char *start = os_map_aligned(place_for(size), size, is_huge ? max_size(alignment, ZONE_SIZE) : alignment);
    if (!start) {
        footprint_shrink(size);
        return (struct mapping){0};
    }
    footprint_confirm(size);
    if (is_huge) os_advise_huge_pages(start, size, true);
    memcheck_forbid(start, size);
    return (struct mapping){start, size, FETCH_ADD(&large.last_lineage, 1), is_huge};
}

/* On success the mapping's new start has an entry in the address map. */
static bool remap(struct mapping *mapping, size_t size) {
    size_t growth = excess_over(size, mapping->size);
    if (!footprint_reserve(growth)) return false;
    char *start = NULL;
    if (address_map_begin()) {
        start = os_remap(mapping->start, mapping->size, size);
        address_map_finish(start);
    }
    if (!start) {
        footprint_shrink(growth);
        return false;
    }
    footprint_confirm(growth);
    footprint_shrink(excess_over(mapping->size, size));
    *mapping = (struct mapping){start, size, FETCH_ADD(&large.last_lineage, 1), mapping->is_huge};
    return true;
}

/* A cached mapping that is too short is lengthened: its pages are as good as any, and would otherwise sit idle. */
static struct mapping reuse_cached(size_t size) {
    struct mapping mapping = mapping_cache_take(size);
    if (!mapping.start || mapping.size >= size || remap(&mapping, preferred_size(size, mapping.is_huge)))
        return mapping;
    mapping_release(mapping);
    return (struct mapping){0};
}

void *large_allocate(size_t size, size_t alignment, struct zeroes *zeroes) {
    if (LOAD(&large.blocks) >= LOAD(&large.count_limit) && size + alignment < GIB) return NULL;
    bool may_be_sparse = zeroes && size > DENSE_CALLOC_MAX;
    struct mapping mapping = {0};
    if (!may_be_sparse && alignment <= os_page_size()) mapping = reuse_cached(size);
    bool is_fresh = !mapping.start;
    if (is_fresh) {
        bool is_huge = !may_be_sparse && size >= ZONE_SIZE && huge_pages_suit(size);
        mapping = map_fresh(preferred_size(size, is_huge), alignment, is_huge);
        if (!mapping.start && is_huge) mapping = map_fresh(exact_size(size), alignment, false);
        if (!mapping.start) return NULL;
        if (!may_be_sparse) huge_pages_note_block(mapping.start, size);
    }
    if (!address_map_begin()) {
        mapping_release(mapping);
        return NULL;
    }
    if (is_fresh && zeroes) *zeroes = (struct zeroes){mapping.start, mapping.start + mapping.size};
    return enrol(mapping, address_map_finish(mapping.start));
}

size_t large_usable_size(const void *block) {
    const struct map_entry *entry = map_entry_at(block);
    return entry && LOAD(&entry->large_start) == block ? LOAD(&entry->large_size) : 0;
}

void large_free(void *block, bool may_cache) {
    struct mapping mapping = withdraw(block);
    /* Plain pages were chosen for a block that might be sparse. They would only slow a dense one down. */
    if (may_cache && (mapping.is_huge || mapping.size <= DENSE_CALLOC_MAX || !huge_pages_allowed())) {
        mapping_cache_put(mapping);
    } else {
        mapping_release(mapping);
    }
}

void *large_resize(void *block, size_t size) {
    struct mapping mapping = withdraw(block);
    bool resized = (size > mapping.size && mapping_cache_extend(&mapping, size)) ||
                   (mapping.is_huge && remap(&mapping, round_up(size, ZONE_SIZE))) || remap(&mapping, exact_size(size));
    enrol(mapping, map_entry_at(mapping.start));
    return resized ? mapping.start : NULL;
}

void large_set_threshold(size_t size) {
    STORE(&large.threshold, max_size(size, ZONE_SIZE));
}

void large_set_count_limit(size_t count) {
    STORE(&large.count_limit, count);
}

size_t large_threshold(void) {
    return LOAD(&large.threshold);
}

struct large_usage large_usage(void) {
    return (struct large_usage){LOAD(&large.blocks), LOAD(&large.bytes)};
}

static void check_entry(struct map_entry *entry, void *broken) {
    const char *start = LOAD(&entry->large_start);
    if (!start) return;
    if (map_entry_at(start) != entry || LOAD(&entry->zone) || LOAD(&entry->large_size) < ZONE_SIZE)
        *(const char **)broken = "a large block's entry is misplaced";
}

const char *large_check(void) {
    const char *broken = NULL;
    address_map_visit_entries(check_entry, (void *)&broken);
    return broken ? broken : mapping_cache_check();
}
