#include "managed/allocation.h"

#include <errno.h>

#include "heap/modes/modes.h"
#include "heap/pages/footprint.h"
#include "heap/shards/budget.h"
#include "heap/slow/settings.h"
#include "heap/slow/slow_path.h"
#include "managed/barriers.h"
#include "managed/check.h"
#include "managed/cycle/cycle.h"
#include "managed/moving/relocation.h"
#include "managed/space/filling.h"
#include "managed/young/minor.h"

/* Under PAC_MANAGED_TORTURE_COLLECT a slice is this share of the live data, between so many bytes, so that every stage
 * of a cycle meets the program. */
#define TORTURE_SLICE_SHARE 16
#define TORTURE_SLICE_MIN 256
#define TORTURE_SLICE_MAX (16 * KIB)

/* The number of naps after which one is a sleep, and gives the collector real time. */
#define THROTTLE_NAP 8

/* For one allocation, however large: some tens of milliseconds. */
#define THROTTLE_NAPS_MAX 256

static void note_pause(struct pac_managed_heap *heap, uint64_t start) {
    uint64_t pause = os_nanoseconds() - start;
    FETCH_ADD(&heap->total_pause_ns, pause);
    raise_to(&heap->longest_pause_ns, pause);
}

/* Call before whatever may collect the nursery, after which a missed barrier would have left only a stray pointer. */
static void verify_if_asked(struct mutator *mutator) {
    if (UNLIKELY(settings.options.full_checks)) managed_verify(mutator);
}

enum movement { SLIDE, REORDER, MOVE_EVERYTHING };

/* With every other thread stopped. False if there is no room to reorder. */
static bool collect_and_move(struct mutator *mutator, enum movement move, bool discards) {
    struct pac_managed_heap *heap = mutator->heap;
    for (uint64_t cycle = cycle_request(heap); LOAD(&heap->cycles_ended) < cycle;)
        cycle_advance(heap, mutator, SLICE_MAX);
    struct relocation relocation = relocation_begin(mutator);
    bool is_done = move != SLIDE && reorder(&relocation, move == MOVE_EVERYTHING);
    if (!is_done && move != REORDER) {
        slide(&relocation);
        is_done = true;
    }
    relocation_end(&relocation, discards);
    FETCH_ADD(&heap->compaction_count, is_done);
    return is_done;
}

static int move_with_all_stopped(struct mutator *mutator, enum movement move, bool discards) {
    if (!stop_mutators(mutator)) return ETIMEDOUT;
    bool is_done = collect_and_move(mutator, move, discards);
    restart_mutators(mutator);
    return is_done ? 0 : ENOMEM;
}

static void move_if_tortured(struct mutator *mutator) {
    if (has_flag(mutator->heap, PAC_MANAGED_TORTURE_MOVE)) move_with_all_stopped(mutator, MOVE_EVERYTHING, false);
}

static void collect_nursery(struct mutator *mutator, enum survivors fate) {
    verify_if_asked(mutator);
    minor_collect(mutator, fate);
    if (pace_cycle_is_due(mutator->heap)) wake_collector_thread(mutator->heap);
    move_if_tortured(mutator);
}

/* The thread's own units are given up first, so that those can go too. */
static bool collect_fully(struct mutator *mutator) {
    minor_collect(mutator, BECOME_OLD);
    nursery_give_up(mutator);
    filling_give_up(mutator);
    return cycle_run_whole(mutator);
}

/* Another cycle may have begun already, and then it has to be left to that one's sweep. */
static void release_empty_units(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    safepoint_take_collector_lock(mutator);
    if (heap->stage == IDLE) units_release_empty(heap);
    lock_release(&heap->collector_lock);
}

/* A thread that outruns the collection waits a moment for each piece that it has made old, at the pace of its
 * allocation: for the thread that is collecting, or for one that has to answer a handshake and may not be getting a
 * processor. */
static void do_slice(struct mutator *mutator, size_t work, size_t pieces) {
    struct pac_managed_heap *heap = mutator->heap;
    if (LOAD(&heap->cycles_begun) == LOAD(&heap->cycles_ended)) verify_if_asked(mutator);
    for (size_t naps = min_size(pieces, THROTTLE_NAPS_MAX);; naps--) {
        enum slice_outcome outcome = cycle_try_slice(mutator, work);
        bool should_wait = outcome == ANOTHER_IS_COLLECTING ? pace_is_far_behind(heap)
                                                            : outcome == AWAITS_ANSWERS && pace_has_overrun(heap);
        if (naps == 0 || !should_wait || mutator->unthrottled_bytes == 0 || has_straggler(heap)) return;
        spend(&mutator->unthrottled_bytes, PIECE_CELLS * CELL);
        safepoint_nap(mutator, THROTTLE_NAP);
    }
}

static void heed(struct mutator *mutator) {
    if (handshake_is_pending(mutator) && phase_of(LOAD(&mutator->heap->request)) == MARKING) verify_if_asked(mutator);
    safepoint_heed(mutator);
    if (mutator->remembered_count >= REMEMBERED_ENOUGH) collect_nursery(mutator, MAY_STAY_YOUNG);
}

/* Nothing stays young, as that would hide a missed barrier. */
static void torture(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    collect_nursery(mutator, BECOME_OLD);
    cycle_request(heap);
    wake_collector_thread(heap);
    cycle_try_slice(mutator,
                    clamp_size(LOAD(&heap->pacing.live) / TORTURE_SLICE_SHARE, TORTURE_SLICE_MIN, TORTURE_SLICE_MAX));
}

struct order {
    const struct pac_type *type;
    size_t cells;
};

static bool is_large(const struct order *order) {
    return order->cells > SMALL_CELLS_MAX;
}

static char *try_to_make(struct mutator *mutator, const struct order *order, enum nursery_effort effort) {
    if (is_large(order)) {
        char *object = filling_make_large(mutator, order->type, order->cells);
        if (object) FETCH_ADD(&mutator->heap->pacing.allocated, order->cells * CELL);
        if (object) mutator->unthrottled_bytes = order->cells * CELL;
        if (object && pace_cycle_is_due(mutator->heap)) wake_collector_thread(mutator->heap);
        return object;
    }
    char *object = nursery_take(mutator, order->cells, effort);
    if (object) PUT(header_slot(object), order->cells << CELLS_SHIFT | order->type->managed.header_);
    return object;
}

/* The page heap may be short of memory that malloc's caches have. */
static char *make_as_last_resort(struct mutator *mutator, const struct order *order) {
    char *object = try_to_make(mutator, order, ANY_HOLE);
    if (object) return object;
    slow_give_up_caches();
    return try_to_make(mutator, order, ANY_HOLE);
}

/* Each step costs more than the last. The last is taken before the other threads go on, or they could use up the room.
 */
static COLD char *make_under_pressure(struct mutator *mutator, const struct order *order) {
    verify_if_asked(mutator);
    if (!collect_fully(mutator)) return make_as_last_resort(mutator, order);
    if (is_large(order)) release_empty_units(mutator);
    char *object = try_to_make(mutator, order, UP_TO_ITS_SIZE);
    if (object) return object;
    if (!stop_mutators(mutator)) return make_as_last_resort(mutator, order);
    collect_and_move(mutator, SLIDE, false);
    if (is_large(order)) units_release_empty(mutator->heap);
    object = make_as_last_resort(mutator, order);
    restart_mutators(mutator);
    return object;
}

/* The collecting comes first, as nothing yet keeps the new object alive. Most calls have none to do, and read no clock.
 */
static void *allocate(struct mutator *mutator, void *argument) {
    const struct order *order = argument;
    struct pac_managed_heap *heap = mutator->heap;
    bool is_tortured = has_flag(heap, PAC_MANAGED_TORTURE_COLLECT);
    size_t bytes = max_size(order->cells * CELL, nursery_piece_size(mutator));
    size_t work = pace_has_work(heap) ? pace_work_due(mutator, bytes, is_large(order)) : 0;
    bool needs_stock = units_run_short(heap, nursery_likely_survivors(&mutator->nursery));
    bool has_duties = work > 0 || needs_stock || is_tortured || safepoint_is_wanted(mutator) ||
                      mutator->remembered_count >= REMEMBERED_ENOUGH;
    char *object = has_duties ? NULL : try_to_make(mutator, order, UP_TO_ITS_SIZE);
    if (object) return object;

    int saved_errno = errno;
    uint64_t start = os_nanoseconds();
    heed(mutator);
    if (work > 0) do_slice(mutator, work, (bytes - 1) / (PIECE_CELLS * CELL) + 1);
    if (needs_stock && !units_stock_up(heap)) mutator->nursery.expected_survivors = 0;
    if (is_tortured) torture(mutator);
    if (has_duties) object = try_to_make(mutator, order, UP_TO_ITS_SIZE);
    if (!object && !is_large(order) && mutator->nursery.used.first) {
        collect_nursery(mutator, MAY_STAY_YOUNG);
        object = try_to_make(mutator, order, UP_TO_ITS_SIZE);
    }
    if (!object) object = make_under_pressure(mutator, order);
    note_pause(heap, start);
    errno = saved_errno;
    return object;
}

/* What no collection could make room for is refused at once. */
char *managed_allocate(struct mutator *mutator, const struct pac_type *type, size_t extra) {
    if (UNLIKELY(type->destructor)) {
        errno = EINVAL;
        return NULL;
    }
    size_t size = type->size + min_size(extra, REQUEST_MAX);
    if (size > PAC_MANAGED_SMALL_MAX) size += sizeof(struct trailer);
    struct order order = {type, round_up(HEADER_SIZE + size, CELL) / CELL};
    bool is_possible = size < min_size(REQUEST_MAX / 2, min_size(mutator->heap->options.limit, footprint.limit));
    return or_out_of_memory(is_possible ? at_safepoint(mutator, allocate, &order) : NULL);
}

static void *poll(struct mutator *mutator, void *unused) {
    (void)unused;
    int saved_errno = errno;
    uint64_t start = os_nanoseconds();
    heed(mutator);
    note_pause(mutator->heap, start);
    errno = saved_errno;
    return NULL;
}

void managed_poll(struct mutator *mutator) {
    at_safepoint(mutator, poll, NULL);
}

static int collect_as_asked(struct mutator *mutator, enum pac_managed_collection kind) {
    struct pac_managed_heap *heap = mutator->heap;
    heed(mutator);
    if (kind == PAC_MANAGED_MINOR) {
        collect_nursery(mutator, BECOME_OLD);
        return 0;
    }
    if (kind == PAC_MANAGED_SLICE) {
        if (LOAD(&heap->cycles_begun) == LOAD(&heap->cycles_ended)) cycle_request(heap);
        do_slice(mutator, SLICE_MAX, 0);
        wake_collector_thread(heap);
        move_if_tortured(mutator);
        return 0;
    }
    verify_if_asked(mutator);
    int error = 0;
    if (kind == PAC_MANAGED_FULL) {
        error = collect_fully(mutator) ? 0 : ETIMEDOUT;
    } else {
        error = move_with_all_stopped(mutator, kind == PAC_MANAGED_COMPACT ? SLIDE : REORDER, true);
    }
    move_if_tortured(mutator);
    release_empty_units(mutator);
    if (kind == PAC_MANAGED_FULL) {
        budget_release_pages(SIZE_MAX);
    } else { /* malloc's caches have the marker's packets, which were sized for the heap as it was */
        slow_give_up_caches();
    }
    return error;
}

static void *collect(struct mutator *mutator, void *kind) {
    uint64_t start = os_nanoseconds();
    int error = collect_as_asked(mutator, (enum pac_managed_collection)(uintptr_t)kind);
    note_pause(mutator->heap, start);
    return (void *)(uintptr_t)error;
}

int managed_collect(struct mutator *mutator, enum pac_managed_collection kind) {
    if ((unsigned)kind > PAC_MANAGED_REORDER) return EINVAL;
    return (int)(uintptr_t)at_safepoint(mutator, collect, (void *)(uintptr_t)kind);
}
