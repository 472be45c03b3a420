#include "gc/quarantine/search.h"

#include "gc/mark/range_set.h"
#include "gc/quarantine/suspects.h"
#include "gc/roots/roots.h"
#include "heap/base/address_map.h"
#include "os/helper.h"
#include "os/scheduler.h"

/* Bytes that a searcher takes at a time, and that pay for starting one more. */
#define PIECE_SIZE (256 * KIB)
#define BYTES_PER_SEARCHER (4 * MIB)

/* More than this only wait for memory. */
#define SEARCHER_MAX 4

/* Bytes. A longer shared mapping is taken for a pool of data, which every process of a server would map and read whole.
 */
#define SHARED_MAX (4 * MIB)

static struct scratch pieces;
static struct scratch stacks;
static _Atomic size_t next_piece;
static size_t total_bytes;

static void scan_copy(struct range copy, uintptr_t origin) {
    (void)origin;
    total_bytes += range_size(copy);
    suspects_scan(copy);
}

static void add_readable(struct range range) {
    for (; range_size(range) > 0; range.start += PIECE_SIZE) {
        struct range piece = {range.start, min_size(range.start + PIECE_SIZE, range.end)};
        total_bytes += range_size(piece);
        if (!range_set_add(&pieces, piece)) suspects_scan(piece);
    }
}

/* The roots include what is in the holes. */
static void add_around_holes(struct range range) {
    while (range_size(range) > 0)
        add_readable(range_set_take_gap(roots_holes(), &range));
}

/* Free blocks were zeroed when they were freed, so they need not be told from live ones. */
static void add_heap(struct range range) {
    if (!unit_at((void *)range.start)) {
        add_around_holes(range);
        return;
    }
    for (; range.start < range.end; range.start += UNIT_SIZE) {
        const struct unit *unit = known_unit_at((void *)range.start);
        size_t kind = LOAD(&unit->kind);
        if (kind != KIND_NONE)
            add_around_holes(
                range_of(unit->start, is_slab_kind(kind) ? unit->carved_count * class_size(kind) : UNIT_SIZE));
    }
}

/* A pointer that is missed only loses its block the protection. The read-only parts of a library are code, constants,
 * and the loader's tables. */
static bool is_worth_searching(const struct area *area) {
    if (!area_may_hold_pointers(area)) return false;
    return area->is_shared ? range_size(area->range) <= SHARED_MAX : area->is_writable || !area->is_loaded;
}

static void scan_pieces(void *unused) {
    (void)unused;
    for (size_t index; (index = FETCH_ADD(&next_piece, 1)) < SCRATCH_COUNT(struct range, &pieces);)
        suspects_scan(SCRATCH_FIRST(struct range, &pieces)[index]);
}

static void scan_with_helpers(void) {
    struct helper helpers[SEARCHER_MAX - 1];
    size_t wanted = clamp_size(total_bytes / BYTES_PER_SEARCHER, 1, min_size(os_processor_count(), SEARCHER_MAX)) - 1;
    size_t started = 0;
    STORE(&next_piece, 0);
    while (started < wanted && helper_start(&helpers[started], HELPER_THREAD,
                                            stacks.bytes + started * HELPER_STACK_SIZE, scan_pieces, NULL))
        started++;
    scan_pieces(NULL);
    while (started > 0)
        helper_join(&helpers[--started]);
}

const char *search_for_dangling(const struct world *world, void *unused) {
    (void)unused;
    static const struct root_visitor searcher = {add_readable, scan_copy};
    pieces.length = total_bytes = 0;
    if (!suspects_gather() || !scratch_reserve(&stacks, (SEARCHER_MAX - 1) * HELPER_STACK_SIZE))
        return NO_MEMORY_TO_TRACE;
    const char *failure = roots_find(world, TO_RECLAIM);
    if (!failure) failure = roots_visit_chosen(is_worth_searching, world, &searcher);
    if (failure) return failure;
    FOR_EACH (const struct range, range, roots_heap())
        add_heap(*range);
    scan_with_helpers();
    return world_is_still_stopped() ? NULL : THREADS_GOT_AWAY;
}

size_t search_bytes(void) {
    return total_bytes;
}
