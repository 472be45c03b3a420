#include "heap/shards/large.h"

#include "heap/pages/footprint.h"
#include "heap/pages/huge_pages.h"
#include "heap/shards/seating.h"
#include "os/memory.h"
#include "os/process.h"

/* Mappings: a quarter of the default vm.max_map_count. Beyond it, large blocks come from the arenas. */
#define DEFAULT_COUNT_LIMIT 16384

/* Bytes: where glibc's mmap threshold starts, and the most that it rises to. */
#define ONE_USE_MIN (128 * KIB)
#define ONE_USE_THRESHOLD_MAX (32 * MIB)

/* Arrays that all start on a page fight for the same sets of the processor's cache when they are walked in step. So a
 * block starts some cache lines into its mapping, within this many bytes: its colour. */
#define COLOUR_SPAN (4 * KIB)

/* The most that rounding up to whole huge pages may add to a block, as a share of it. */
#define ROUNDING_SHARE 32

/* Bytes. A growing block is filled only so far, and the huge page at that point is too large a share of a shorter one.
 */
#define HUGE_GROWTH_MIN (32 * MIB)

/* The length of the stretch for traced blocks, in bytes and in peaks of the heap: enough that a block seldom finds its
 * place taken. */
#define OWN_STRETCH_MIN (16 * GIB)
#define OWN_STRETCH_FACTOR 8

enum { IS_HUGE = 1, IS_FOR_ONE_USE = 2 };

static struct {
    _Atomic size_t threshold;
    _Atomic size_t one_use_threshold;
    _Atomic bool is_one_use_fixed;
    _Atomic size_t count_limit;
    _Atomic bool is_traced;
    _Atomic uint64_t ever_dense;         /* a bit for each magnitude that has looked dense, and then also that for 0 */
    CACHE_ALIGNED _Atomic size_t placed; /* bytes of address space, by place_for */
    _Atomic uint32_t last_lineage;
} large = {.threshold = LARGE_MIN, .one_use_threshold = ONE_USE_MIN, .count_limit = DEFAULT_COUNT_LIMIT};

/* Dense blocks in a row after which the next of their kind is taken to be dense too. It doubles with each wrong guess.
 */
#define FIRST_STREAK 2
#define WRONG_GUESSES_MAX 16

/* What blocks of each magnitude have shown of themselves, with calloc's apart: those are often tables that stay mostly
 * empty. The last one that got fresh pages is watched until it is known to be dense, or is freed. Threads may overwrite
 * each other here, which costs one wrong guess. */
static struct evidence {
    const char *_Atomic watched;
    _Atomic size_t size;
    _Atomic uint32_t streak;
    _Atomic uint32_t wrong_guesses;
} evidence[ADDRESS_BITS + 1][2];
NOT_A_ROOT(evidence);

static unsigned magnitude_of(size_t size) {
    return highest_bit(size | ZONE_SIZE);
}

static bool has_proved_dense(const struct evidence *kind) {
    return LOAD(&kind->streak) >= (uint32_t)FIRST_STREAK << LOAD(&kind->wrong_guesses);
}

static void judge(struct evidence *kind, bool is_final) {
    const char *watched = LOAD(&kind->watched);
    if (!watched) return;
    bool is_dense = looks_dense(watched, LOAD(&kind->size));
    uint32_t wrong_guesses = LOAD(&kind->wrong_guesses);
    if (!is_dense && has_proved_dense(kind) && wrong_guesses < WRONG_GUESSES_MAX)
        STORE(&kind->wrong_guesses, wrong_guesses + 1);
    STORE(&kind->streak, is_dense ? LOAD(&kind->streak) + 1 : 0);
    if (is_dense) FETCH_OR(&large.ever_dense, bit(magnitude_of(LOAD(&kind->size))) | bit(0));
    if (is_dense || is_final) STORE(&kind->watched, NULL);
}

static bool is_known_dense(struct evidence *kind) {
    judge(kind, false);
    return has_proved_dense(kind);
}

bool large_suits(size_t size, size_t alignment) {
    size_t limit = LOAD(&large.count_limit);
    if (round_up(size, alignment) < LOAD(&large.threshold)) return false;
    return size + alignment > CHUNK_MAX - UNIT_SIZE || LOAD(&footprint.held) / ZONE_SIZE < limit ||
           large_usage().blocks < limit;
}

bool large_is_for_one_use(size_t size) {
    return size >= LOAD(&large.one_use_threshold) && LOAD(&large.count_limit) > 0;
}

void large_note_one_use_freed(size_t size) {
    if (!LOAD(&large.is_one_use_fixed) && size <= ONE_USE_THRESHOLD_MAX && size >= LOAD(&large.one_use_threshold))
        STORE(&large.one_use_threshold, size + 1);
}

static size_t mapping_size(size_t size, bool is_huge) {
    size_t whole = round_up(size, ZONE_SIZE);
    if (is_huge && whole - size <= size / ROUNDING_SHARE) return whole;
    return max_size(round_up(size, os_page_size()), ZONE_SIZE);
}

/* A large block, live or on its way in or out. */
struct large_block {
    struct mapping mapping;
    size_t colour;
    struct shard *owner;
    bool is_for_one_use;
};

static void *enrol(struct large_block block) {
    struct map_entry *entry = known_entry_at(block.mapping.start);
    STORE(&entry->large_size, block.mapping.size - block.colour);
    STORE(&entry->large_owner, block.owner);
    STORE(&entry->large_lineage, block.mapping.lineage);
    STORE(&entry->large_magnitude, block.mapping.magnitude);
    STORE(&entry->large_flags, (block.mapping.is_huge ? IS_HUGE : 0) | (block.is_for_one_use ? IS_FOR_ONE_USE : 0));
    STORE(&entry->large_start, block.mapping.start + block.colour);
    FETCH_ADD(&block.owner->large_blocks, 1);
    FETCH_ADD(&block.owner->large_bytes, block.mapping.size - block.colour);
    return block.mapping.start + block.colour;
}

/* Comes before any unmapping, after which another thread may be given the address, and with it the entry. */
static struct large_block withdraw(void *start) {
    struct map_entry *entry = map_entry_at(start);
    if (!entry || EXCHANGE(&entry->large_start, NULL) != start) report_misuse(DOUBLE_FREE, start);
    size_t colour = (uintptr_t)start % COLOUR_SPAN;
    uint8_t flags = LOAD(&entry->large_flags);
    struct large_block block = {{(char *)start - colour, LOAD(&entry->large_size) + colour, LOAD(&entry->large_lineage),
                                 LOAD(&entry->large_magnitude), flags & IS_HUGE},
                                colour,
                                LOAD(&entry->large_owner),
                                flags & IS_FOR_ONE_USE};
    FETCH_SUB(&block.owner->large_blocks, 1);
    FETCH_SUB(&block.owner->large_bytes, block.mapping.size - block.colour);
    struct evidence *kinds = evidence[block.mapping.magnitude];
    for (struct evidence *kind = kinds; kind < kinds + COUNT_OF(evidence[0]); kind++) {
        if (LOAD(&kind->watched) == start) judge(kind, true);
    }
    return block;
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
 * valgrind puts them so low that a mere counter can point into one. */
static void *place_for(size_t size) {
    if (!LOAD(&large.is_traced)) return NULL;
    uintptr_t start = next_in_stretch(size);
    while (size <= GIB && !is_clear_of_integer_pairs(start, size))
        start = next_in_stretch(size);
    return (void *)start;
}

static struct mapping map_fresh(size_t size, size_t alignment, bool is_huge, bool may_pass_mark) {
    size = mapping_size(size, is_huge);
    if (!footprint_reserve(size, may_pass_mark)) return (struct mapping){0};
    char *start = os_map_aligned(place_for(size), size, is_huge ? max_size(alignment, ZONE_SIZE) : alignment);
    if (!start) {
        footprint_shrink(size);
        return (struct mapping){0};
    }
    footprint_confirm(size);
    huge_pages_advise(start, size, is_huge);
    memcheck_forbid(start, size);
    return (struct mapping){start, size, FETCH_ADD(&large.last_lineage, 1), 0, is_huge};
}

/* On success the mapping's new start has an entry in the address map. */
static bool remap(struct mapping *mapping, size_t size, bool is_huge, bool may_pass_mark) {
    size_t growth = excess_over(size, mapping->size);
    if (!footprint_reserve(growth, may_pass_mark)) return false;
    struct map_spares spares;
    char *start = map_spares_take(&spares) ? os_remap(mapping->start, mapping->size, size) : NULL;
    map_spares_spend(&spares, start);
    if (!start) {
        footprint_shrink(growth);
        return false;
    }
    footprint_confirm(growth);
    footprint_shrink(excess_over(mapping->size, size));
    if (is_huge != mapping->is_huge) huge_pages_advise(start, size, is_huge);
    *mapping = (struct mapping){start, size, FETCH_ADD(&large.last_lineage, 1), mapping->magnitude, is_huge};
    return true;
}

static struct mapping take_cached(struct shard *shard, size_t size, size_t alignment, uint64_t magnitudes) {
    struct visit visit = shard_enter(shard);
    struct mapping mapping = mapping_cache_take(&shard->mappings, size, alignment, magnitudes);
    shard_leave(visit);
    return mapping;
}

static void cache(struct shard *shard, struct mapping mapping) {
    struct visit visit = shard_enter(shard);
    struct mapping evicted = mapping_cache_put(&shard->mappings, mapping);
    shard_leave(visit);
    if (evicted.start) mapping_release(evicted);
}

/* A block that may be sparse is given what its own kind has touched. Blocks that are filled with zeroes look sparse
 * too, so once such a size has been freed, it also shares with the others that do. */
static uint64_t magnitudes_for_sparse(size_t size, unsigned magnitude) {
    return bit(magnitude) | (large_is_for_one_use(size) ? 0 : ~LOAD(&large.ever_dense));
}

/* A mapping that is too short is lengthened: its pages are as good as any, and would otherwise sit idle. */
static struct mapping reuse(struct shard *shard, struct request request, unsigned magnitude) {
    struct evidence *kind = &evidence[magnitude][request.zeroes != NULL];
    bool is_dense = has_proved_dense(kind) && is_known_dense(kind);
    uint64_t magnitudes = is_dense ? UINT64_MAX : magnitudes_for_sparse(request.size, magnitude);
    struct mapping mapping = take_cached(shard, request.size, request.alignment, magnitudes);
    if (!mapping.start) return mapping;
    if (mapping.size < request.size) {
        bool is_huge = is_dense && huge_pages_are_affordable();
        FETCH_ADD(&shard->large_mapped, request.size - mapping.size);
        if (!remap(&mapping, mapping_size(request.size, is_huge), is_huge, request.may_pass_mark)) {
            request.may_pass_mark ? mapping_release(mapping) : cache(shard, mapping);
            return (struct mapping){0};
        }
    }
    if (request.zeroes && !is_dense && os_discard(mapping.start, mapping.size))
        *request.zeroes = (struct zeroes){mapping.start, mapping.start + mapping.size};
    return mapping;
}

static void *make_block(struct large_block block) {
    if (block.mapping.start && map_entry_make(block.mapping.start)) return enrol(block);
    if (block.mapping.start) mapping_release(block.mapping);
    return NULL;
}

void *large_allocate(struct shard *shard, struct request request) {
    size_t size = request.size;
    unsigned magnitude = magnitude_of(size);
    struct evidence *kind = &evidence[magnitude][request.zeroes != NULL];
    bool has_colour = request.alignment < COLOUR_SPAN && !LOAD(&large.is_traced);
    struct large_block block = {.owner = shard, .is_for_one_use = large_is_for_one_use(size)};
    if (has_colour) request.size += COLOUR_SPAN;
    block.mapping = reuse(shard, request, magnitude);
    bool is_fresh = !block.mapping.start;
    if (is_fresh) {
        bool is_huge = is_known_dense(kind) && size >= ZONE_SIZE && huge_pages_are_affordable();
        block.mapping = map_fresh(request.size, request.alignment, is_huge, request.may_pass_mark);
        if (!block.mapping.start && is_huge && request.may_pass_mark)
            block.mapping = map_fresh(request.size, request.alignment, false, true);
        FETCH_ADD(&shard->large_mapped, block.mapping.size);
    }
    block.mapping.magnitude = (uint8_t)magnitude;
    if (has_colour)
        block.colour = round_down(hash_to_bits((uintptr_t)block.mapping.start / COLOUR_SPAN, 12) % COLOUR_SPAN,
                                  max_size(request.alignment, CACHE_LINE));
    char *start = make_block(block);
    if (start && is_fresh) {
        STORE(&kind->size, size);
        STORE(&kind->watched, start);
    }
    if (request.zeroes && (is_fresh || !start)) *request.zeroes = (struct zeroes){start, start ? start + size : NULL};
    return start;
}

void *large_allocate_without_locks(size_t size, size_t alignment) {
    return make_block((struct large_block){map_fresh(size, alignment, false, true), 0, common_shard(), true});
}

bool large_needs_no_lock(const void *block) {
    return large_usable_size(block) != 0 && LOAD(&known_entry_at(block)->large_magnitude) == 0;
}

size_t large_usable_size(const void *block) {
    const struct map_entry *entry = map_entry_at(block);
    return entry && LOAD(&entry->large_start) == block ? LOAD(&entry->large_size) : 0;
}

void large_free(void *start, bool may_cache) {
    struct large_block block = withdraw(start);
    if (block.is_for_one_use && block.mapping.magnitude > 0) large_note_one_use_freed(block.mapping.size);
    if (may_cache && !block.is_for_one_use) {
        cache(block.owner, block.mapping);
    } else {
        mapping_release(block.mapping);
    }
}

static bool extend_into_cache(struct large_block *block, size_t size) {
    struct visit visit = shard_enter(block->owner);
    bool is_extended = mapping_cache_extend(&block->owner->mappings, &block->mapping, size);
    shard_leave(visit);
    return is_extended;
}

/* A block that has filled what it has, and no more than doubles, is taken to go on filling. */
void *large_resize(void *start, size_t size, bool may_pass_mark) {
    size_t old_size = large_usable_size(start);
    struct large_block block = withdraw(start);
    struct mapping *mapping = &block.mapping;
    size_t needed = size + block.colour;
    bool is_resized = size > old_size && extend_into_cache(&block, needed);
    if (!is_resized) {
        bool is_huge = size <= old_size
                           ? mapping->is_huge
                           : old_size >= HUGE_GROWTH_MIN && size / 2 <= old_size && huge_pages_are_affordable() &&
                                 looks_dense(start, old_size / 2 + old_size / 4);
        size_t exact = mapping_size(needed, false);
        size_t preferred = mapping_size(needed, is_huge && size > old_size);
        if (is_huge && exact < mapping->size) os_split_huge_page(mapping->start + exact);
        is_resized = remap(mapping, preferred, is_huge, may_pass_mark) ||
                     (may_pass_mark && exact < preferred && remap(mapping, exact, is_huge, true));
        if (is_resized) FETCH_ADD(&block.owner->large_mapped, excess_over(size, old_size));
    }
    if (is_resized) {
        mapping->magnitude = (uint8_t)magnitude_of(size);
        block.is_for_one_use |= large_is_for_one_use(size);
    }
    start = enrol(block);
    return is_resized ? start : NULL;
}

void large_place_for_tracing(void) {
    STORE(&large.is_traced, true);
}

void large_set_threshold(size_t size) {
    STORE(&large.threshold, clamp_size(size, ZONE_SIZE, CHUNK_MAX / 2));
    STORE(&large.is_one_use_fixed, true);
    STORE(&large.one_use_threshold, max_size(size, ONE_USE_MIN));
}

void large_set_count_limit(size_t count) {
    STORE(&large.count_limit, count);
}

struct large_usage large_usage(void) {
    struct large_usage usage = {0, 0};
    FOR_EACH_SHARD (shard) {
        usage.blocks += LOAD(&shard->large_blocks);
        usage.bytes += LOAD(&shard->large_bytes);
    }
    return usage;
}

void large_visit_cached(range_visitor *visit, void *context) {
    FOR_EACH_SHARD (shard) {
        for (size_t index = 0; index < shard->mappings.count; index++)
            visit(range_of(shard->mappings.mappings[index].start, shard->mappings.mappings[index].size), context);
    }
}

struct large_census {
    const char *broken;
    size_t mapped_bytes;
};

static void check_entry(struct map_entry *entry, void *context) {
    struct large_census *census = context;
    const char *start = LOAD(&entry->large_start);
    if (!start) return;
    size_t size = LOAD(&entry->large_size) + (uintptr_t)start % COLOUR_SPAN;
    if (map_entry_at(start) != entry || size < ZONE_SIZE) census->broken = "a large block's entry is misplaced";
    census->mapped_bytes += size;
}

const char *large_check(size_t *mapped_bytes) {
    struct large_census census = {NULL, 0};
    address_map_visit_entries(check_entry, &census);
    *mapped_bytes = census.mapped_bytes;
    return census.broken;
}
