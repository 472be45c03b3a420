#include "gc/quarantine/quarantine.h"

#include <pthread.h>
#include <string.h>

#include "gc/quarantine/bitmap.h"
#include "gc/quarantine/search.h"
#include "gc/quarantine/suspects.h"
#include "gc/roots/trace.h"
#include "gc/space/state.h"
#include "heap/heap.h"
#include "heap/modes/guard.h"
#include "heap/modes/modes.h"
#include "heap/pages/footprint.h"
#include "heap/pages/pages.h"
#include "heap/slow/slow_path.h"
#include "heap/startup.h"
#include "os/memory.h"
#include "os/output.h"

/* Per cent of the rest of what a search reads, which may be freed before the next; and at least so many bytes. */
#define DEFAULT_OVERHEAD 12
#define ALLOWANCE_MIN (2 * MIB)

/* Bytes. A block this long gives its pages back, and then weighs only a share of its size. */
#define DISCARD_MIN (256 * KIB)
#define DISCARDED_SHARE 8

/* Bytes that a thread frees before it adds them to the total. */
#define UNCOUNTED_MAX (32 * KIB)

static bool is_on;

/* It comes before all the heap's locks, and is held from the start of a search to the end of its release. */
static struct lock search_lock;

static struct {
    _Atomic size_t weight; /* of what has been freed since the last search */
    _Atomic size_t new_bytes;
    CACHE_ALIGNED _Atomic size_t allowance; /* for that weight */
    struct respite respite;
    _Atomic size_t pinned_bytes;
    _Atomic uint64_t searches;
    bool has_refused;
} totals = {.allowance = ALLOWANCE_MIN};

/* The stack is a root from this function's frame up. */
static NOINLINE bool search_and_release(void) {
    all_locks_acquire();
    size_t new_bytes = LOAD(&totals.new_bytes);
    STORE(&totals.weight, 0);
    const char *failure = trace_in_light_stop(search_for_dangling, __builtin_frame_address(0));
    struct stop_cost cost = trace_cost();
    all_locks_release();
    if (failure) {
        if (!totals.has_refused) os_print_reason("releasing nothing from quarantine, because ", failure);
        totals.has_refused = true;
        STORE(&totals.allowance, max_size(LOAD(&footprint.held), ALLOWANCE_MIN));
        return false;
    }
    unsigned overhead = settings.options.gc_overhead ? settings.options.gc_overhead : DEFAULT_OVERHEAD;
    STORE(&totals.allowance, max_size(search_bytes() / (100 + overhead) * overhead,
                                      ALLOWANCE_MIN / DEFAULT_OVERHEAD * min_size(overhead, DEFAULT_OVERHEAD)));
    respite_begin(&totals.respite, cost, overhead, DEFAULT_OVERHEAD);
    STORE(&totals.pinned_bytes, suspects_release());
    FETCH_SUB(&totals.new_bytes, new_bytes);
    FETCH_ADD(&totals.searches, 1);
    return true;
}

static bool is_due(void) {
    size_t weight = LOAD(&totals.weight);
    size_t allowance = LOAD(&totals.allowance);
    return weight >= allowance && weight - allowance >= respite_bytes(&totals.respite);
}

static NOINLINE bool release(bool only_if_due) {
    if (!trace_is_possible()) return false;
    __builtin_unwind_init(); /* saves the registers that callers may keep pointers in */
    lock_acquire(&search_lock);
    bool has_searched = (!only_if_due || is_due()) && search_and_release();
    lock_release(&search_lock);
    return has_searched;
}

bool quarantine_release(void) {
    return release(false);
}

static void count(size_t bytes, size_t weight) {
    FETCH_ADD(&totals.new_bytes, bytes);
    FETCH_ADD(&totals.weight, weight);
}

/* A thread's state is the bytes that it has not counted yet. */
static void count_rest(void *state) {
    count((uintptr_t)state, (uintptr_t)state);
}

/* False if it is time to count them. */
ALWAYS_INLINE bool leave_uncounted(struct thread_cache *cache, size_t size) {
    size_t uncounted = (uintptr_t)cache->mode_states[OBSERVER] + size;
    if (UNLIKELY(uncounted >= UNCOUNTED_MAX)) return false;
    cache->mode_states[OBSERVER] = (void *)uncounted;
    return true;
}

/* `gap` is the bytes beside the block that it keeps from being used. */
static void note_quarantined(size_t size, size_t gap) {
    struct thread_cache *cache = own_cache();
    if (cache && gap <= size && leave_uncounted(cache, size)) return;
    size_t earlier = cache ? (uintptr_t)cache->mode_states[OBSERVER] : 0;
    if (cache) cache->mode_states[OBSERVER] = NULL;
    count(earlier + size, earlier + gap + (size < DISCARD_MIN ? size : size / DISCARDED_SHARE));
    if (is_due()) release(true);
}

/* What the arena may have skipped to align a chunk's block. Without its lock the footer may be anything. */
RACY_READER static size_t alignment_gap(void *block) {
    struct chunk *chunk = chunk_of(block);
    if (RACY_READ(chunk->preceded_by) != FREE_CHUNK) return 0;
    return min_size(RACY_READ(*footer_before(chunk)), bit(lowest_bit((uintptr_t)block)));
}

static void zero(char *block, size_t size, enum tier tier) {
    char *first_page = align_up(block, os_page_size());
    char *end_page = align_down(block + size, os_page_size());
    size_t length = bytes_between(first_page, end_page);
    bool is_discarded = size >= DISCARD_MIN &&
                        (tier == LARGE ? os_discard(first_page, length) : pages_discard(first_page, length, false));
    if (is_discarded) memset(end_page, 0, bytes_between(end_page, block + size));
    memset(block, 0, is_discarded ? bytes_between(block, first_page) : size);
}

/* The block's address stays in a register until it is zeroed, so no search can release it before. With no memory for
 * its bits, it is never reused. */
static void hold(void *block) {
    struct identity identity = identify(block, DOUBLE_FREE);
    if (identity.tier == NOT_OURS) {
        ordinary_free(block);
        return;
    }
    size_t size = settings.is_guarded ? ordinary_usable_size(block) : identity.usable_size;
    bitmap_add(range_of(block, identity.tier == LARGE ? 1 : identity.usable_size));
    zero(block, size, identity.tier);
    size_t gap = identity.tier == MEDIUM ? alignment_gap(block) : 0;
    PIN(block);
    note_quarantined(identity.usable_size, gap);
}

/* For a small block whose bits are in one word. A thread without a cache has no reciprocals. */
static void hold_quickly(void *block) {
    struct thread_cache *cache = this_thread.cache;
    size_t kind = kind_in_window(block);
    size_t first = (uintptr_t)block / GRANULE % 64;
    _Atomic uint64_t *word = bitmap_word((uintptr_t)block);
    if (UNLIKELY(!is_block_start(block, cache->lists[kind].reciprocal) || !word || first + kind > 64 ||
                 has_cookie(block) || !leave_uncounted(cache, class_size(kind)))) {
        heap_free_through_modes(block);
        return;
    }
    if (UNLIKELY(bitmap_set_bits(word, low_bits((unsigned)kind) << first))) report_misuse(DOUBLE_FREE, block);
    zero_small_block(block, class_size(kind));
    PIN(block);
}

static void *allocate_for_move(size_t size, void *block) {
    (void)block;
    return heap_allocate(size);
}

static void free_moved(void *block) {
    settings.is_guarded ? hold(block) : hold_quickly(block);
}

/* A block may grow where it is. It never shrinks there, or is remapped, since that would free addresses unseen. */
static void *reallocate(void *block, size_t size) {
    struct identity identity = identify(block, USE_OF_FREED);
    if (identity.tier == NOT_OURS) return ordinary_reallocate(block, size);
    if (is_quarantined(block)) report_misuse(USE_OF_FREED, block);
    size_t old_size = settings.is_guarded ? ordinary_usable_size(block) : identity.usable_size;
    bool may_stay =
        !settings.is_guarded &&
        (size > old_size ? identity.tier == MEDIUM && slow_resize(block, identity, size) : size >= old_size / 2);
    if (may_stay) return block;
    size_t wanted = settings.is_guarded || size <= old_size
                        ? size
                        : max_size(size, old_size + old_size / (old_size < DISCARD_MIN ? SPARE_SHARE : 2));
    void *moved = move_block((struct move){block, old_size, size, wanted, allocate_for_move, free_moved});
    return !moved && size <= old_size ? guard_shrink_in_place(block, size) : moved;
}

/* A release that fork has cut short loses at most the one block that it was freeing. */
static void forget_search(void) {
    search_lock = (struct lock){0};
}

void quarantine_start(void) {
    static const struct shortcuts shortcuts = {.free = hold_quickly};
    static struct mode quarantine = {.free = hold,
                                     .reallocate = reallocate,
                                     .open_gates = MALLOC_GATE | MODE_GATES,
                                     .reclaim = quarantine_release,
                                     .end_thread = count_rest,
                                     .check = bitmap_check};
    is_on = true;
    if (!settings.is_guarded) quarantine.shortcuts = &shortcuts;
    pthread_atfork(NULL, NULL, forget_search);
    modes_install(OBSERVER, &quarantine, shards_keep_small_blocks_in_slabs);
}

bool quarantine_is_on(void) {
    return is_on;
}

struct quarantine_usage quarantine_usage(void) {
    size_t pinned = LOAD(&totals.pinned_bytes);
    return (struct quarantine_usage){pinned + LOAD(&totals.new_bytes), pinned, LOAD(&totals.searches)};
}
