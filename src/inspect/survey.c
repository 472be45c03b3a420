#include "inspect/survey.h"

#include "gc/finalizers.h"
#include "gc/mark/range_set.h"
#include "gc/mark/sieve.h"
#include "gc/roots/live_blocks.h"
#include "gc/roots/roots.h"
#include "gc/space/space.h"
#include "heap/base/address_map.h"
#include "os/memory.h"
#include "os/proc/contents.h"
#include "typed/types.h"

/* Blocks. A search first finds the group, in a table small enough to stay in the cache. */
#define GROUP_SIZE 128

/* Bytes. For each stretch of addresses, a direct-mapped table has the last block that starts at or below it. A search
 * is needed only for an address that is further than HINT_REACH from that block's start, or whose hint has been
 * replaced. */
#define STRETCH_SIZE 256
#define HINT_REACH (16 * KIB)

static struct scratch hints;
static size_t hint_mask;

static struct scratch blocks;
static struct scratch groups; /* the hull of each */
static bool is_whole;

uint32_t survey_block_count(void) {
    return (uint32_t)SCRATCH_COUNT(struct surveyed_block, &blocks);
}

struct surveyed_block *survey_blocks(void) {
    return SCRATCH_FIRST(struct surveyed_block, &blocks);
}

static void add_block(struct range range) {
    uint32_t number = survey_block_count();
    is_whole = is_whole && number < NO_BLOCK && (number % GROUP_SIZE != 0 || range_set_add(&groups, range));
    struct surveyed_block *block = is_whole ? scratch_append(&blocks, sizeof *block) : NULL;
    is_whole = block != NULL;
    if (!is_whole) return;
    *block = (struct surveyed_block){range, 0, NO_BLOCK, UNSEEN};
    SCRATCH_FIRST(struct range, &groups)[number / GROUP_SIZE].end = range.end;
}

static uint32_t *hint_for(uintptr_t address) {
    return SCRATCH_FIRST(uint32_t, &hints) + (address / STRETCH_SIZE & hint_mask);
}

/* The addresses whose hint is this block, which is not the last. */
static struct range reach_of(const struct surveyed_block *block) {
    return (struct range){block->range.start, min_size(block[1].range.start, block->range.start + HINT_REACH)};
}

/* A hint is checked before it is believed, so one that is left from another stretch or survey does no harm. */
static bool make_hints(void) {
    const struct surveyed_block *first = survey_blocks();
    size_t bytes = 0;
    for (uint32_t number = 0; number + 1 < survey_block_count(); number++)
        bytes += range_size(reach_of(first + number));
    hint_mask = low_bits(highest_bit(bytes / STRETCH_SIZE | 1) + 1);
    if (!scratch_reserve(&hints, (hint_mask + 1) * sizeof(uint32_t))) return false;
    for (uint32_t number = 0; number + 1 < survey_block_count(); number++) {
        struct range reach = reach_of(first + number);
        for (uintptr_t at = round_up(reach.start, STRETCH_SIZE); at < reach.end; at += STRETCH_SIZE)
            *hint_for(at) = number;
    }
    return true;
}

static const char *list_blocks(void) {
    blocks.length = groups.length = 0;
    is_whole = true;
    const char *failure = live_blocks_visit(false, add_block);
    return failure || (is_whole && make_hints()) ? failure : NO_MEMORY_TO_TRACE;
}

static uint32_t search_blocks(uintptr_t address) {
    const struct range *hulls = SCRATCH_FIRST(struct range, &groups);
    size_t group_count = SCRATCH_COUNT(struct range, &groups);
    size_t group = ranges_ending_by(hulls, group_count, sizeof *hulls, address);
    if (group == group_count || address < hulls[group].start) return NO_BLOCK;
    const struct surveyed_block *first = survey_blocks() + group * GROUP_SIZE;
    size_t index = ranges_ending_by(first, min_size(survey_block_count() - group * GROUP_SIZE, GROUP_SIZE),
                                    sizeof *first, address);
    return address >= first[index].range.start ? (uint32_t)(group * GROUP_SIZE + index) : NO_BLOCK;
}

uint32_t survey_find_block(uintptr_t address) {
    const struct surveyed_block *first = survey_blocks();
    uint32_t count = survey_block_count();
    if (count == 0 || address < first->range.start || address >= first[count - 1].range.end) return NO_BLOCK;
    uint32_t number = *hint_for(address);
    if (number >= count || address - first[number].range.start >= HINT_REACH) return search_blocks(address);
    while (number + 1 < count && first[number + 1].range.start <= address)
        number++;
    return address < first[number].range.end ? number : NO_BLOCK;
}

void survey_drop(void) {
    if (blocks.bytes) os_discard(blocks.bytes, blocks.capacity);
    if (hints.bytes) os_discard(hints.bytes, hints.capacity);
    blocks.length = groups.length = 0;
}

/* Bytes. A longer block may be mostly untouched, so the kernel is asked what to skip before each such piece. */
#define PIECE_SIZE MIB

/* Blocks that have a fate and have not been scanned. First in, first out, so that each path is a shortest one. */
static uint32_t oldest = NO_BLOCK;
static uint32_t newest;

/* The lost block whose followers are being found, or NO_BLOCK while it is the roots' turn. */
static uint32_t leader;

static struct scratch regions; /* ranges, in no order */

static struct sieve sieve;
NOT_A_ROOT(sieve);

static void enqueue(uint32_t number) {
    *(oldest == NO_BLOCK ? &oldest : &survey_blocks()[newest].next_in_queue) = number;
    newest = number;
}

static void meet(uintptr_t word, uintptr_t source) {
    uint32_t number = survey_find_block(word & low_bits(ADDRESS_BITS));
    if (number == NO_BLOCK || number == leader) return;
    struct surveyed_block *block = survey_blocks() + number;
    if (block->fate != UNSEEN && block->fate != LOST_DIRECTLY) return;
    if (block->fate == UNSEEN) enqueue(number);
    block->fate = leader == NO_BLOCK ? REACHED : LOST_INDIRECTLY;
    block->source = leader == NO_BLOCK ? source : leader;
}

/* Where a range that is being scanned came from. */
struct provenance {
    uintptr_t start;
    uintptr_t origin;
};

static void meet_at(uintptr_t word, uintptr_t place, void *context) {
    const struct provenance *from = context;
    meet(word, from->origin > ORIGIN_MAX ? from->origin + (place - from->start) : from->origin);
}

static void scan(struct range range, uintptr_t origin) {
    struct provenance from = {range.start, origin};
    for (uintptr_t at = round_up(range.start, sizeof at); at + sizeof at <= range.end; at += sizeof at) {
        uintptr_t word = *(const any_word *)at;
        if (word != 0) meet_at(word, at, &from);
    }
    sieve_scan(&sieve, range, meet_at, &from);
}

static void scan_block(struct range rest) {
    while (range_size(rest) > 0) {
        if (range_size(rest) > PIECE_SIZE) rest.start = os_skip_unwritten(rest);
        struct range piece = {rest.start, min_size(rest.start + PIECE_SIZE, rest.end)};
        rest.start = piece.end;
        piece.end = min_size(piece.end + POINTER_BYTES - 1, rest.end);
        for (struct range part; range_size(part = range_set_take_gap(roots_holes(), &piece)) > 0;)
            scan(part, part.start);
    }
}

static void drain(void) {
    while (oldest != NO_BLOCK) {
        const struct surveyed_block *block = survey_blocks() + oldest;
        oldest = block->next_in_queue;
        scan_block(block->range);
    }
}

/* Each root is followed to the end before the next. Static data comes first and registers last, so a path starts from
 * the most lasting root that has one. */
static void follow_copy(struct range copy, uintptr_t origin) {
    scan(copy, origin);
    drain();
}

static void follow_in_place(struct range range) {
    follow_copy(range, range.start);
}

static void follow_address(uintptr_t address) {
    follow_copy(range_of(&address, sizeof address), IN_KERNEL);
}

static void follow_protected(void) {
    for (uint32_t number = 0; type_count() > 0 && number < survey_block_count(); number++) {
        const struct header *header = (const struct header *)survey_blocks()[number].range.start;
        const block_state *state = space_block_at(header).state;
        if (state && *state & TYPED && is_protected(LOAD(&header->count))) follow_address((uintptr_t)header);
    }
}

/* Last, so that a block which a real root leads to has that path. */
static void follow_exempt(struct exemptions exemptions) {
    for (const struct surveyed_block *block = survey_blocks(); block < survey_blocks() + survey_block_count();
         block++) {
        if (block->fate == UNSEEN && exemptions.includes((void *)block->range.start))
            follow_address(block->range.start);
    }
    if (exemptions.visit_more) exemptions.visit_more(follow_address);
}

bool survey_add_region(struct range region) {
    struct range *slot = scratch_append(&regions, sizeof region);
    if (slot) *slot = region;
    return slot;
}

bool survey_remove_region(struct range region) {
    FOR_EACH (struct range, each, &regions) {
        if (each->start != region.start || each->end != region.end) continue;
        regions.length -= sizeof region;
        *each = SCRATCH_FIRST(struct range, &regions)[SCRATCH_COUNT(struct range, &regions)];
        return true;
    }
    return false;
}

/* A region may reach over what is not mapped, or cannot be read. */
static void follow_regions(const struct root_visitor *follower) {
    const struct area *areas = SCRATCH_FIRST(struct area, roots_areas());
    size_t count = SCRATCH_COUNT(struct area, roots_areas());
    FOR_EACH (const struct range, region, &regions) {
        const struct area *area = areas + ranges_ending_by(areas, count, sizeof *areas, region->start);
        for (; area < areas + count && area->range.start < region->end; area++) {
            if (area->is_readable) read_by_copying(area, range_overlap(area->range, *region), follower);
        }
    }
}

const char *survey_run(const struct world *world, enum purpose purpose, struct exemptions exemptions) {
    static const struct root_visitor follower = {follow_in_place, follow_copy};
    leader = NO_BLOCK;
    const char *failure = roots_find(world, purpose);
    if (!failure) failure = list_blocks();
    sieve = sieve_for_heap();
    if (!failure) failure = roots_visit(world, &follower);
    if (failure) return failure;
    finalizers_visit_roots(follow_address);
    follow_protected();
    if (purpose == TO_REPORT) follow_regions(&follower);
    follow_exempt(exemptions);
    if (purpose == FOR_DRY_RUN) return NULL;
    for (leader = 0; leader < survey_block_count(); leader++) {
        if (survey_blocks()[leader].fate != UNSEEN) continue;
        survey_blocks()[leader].fate = LOST_DIRECTLY;
        enqueue(leader);
        drain();
    }
    return NULL;
}

/* Shortens the way for the next to ask. */
struct surveyed_block *survey_leader_of(struct surveyed_block *block) {
    struct surveyed_block *first = survey_blocks();
    while (first[block->source].fate != LOST_DIRECTLY) {
        struct surveyed_block *next = &first[block->source];
        block->source = next->source;
        block = next;
    }
    return &first[block->source];
}
