#include "heap/pages/pages.h"

#include "heap/pages/footprint.h"
#include "heap/pages/huge_pages.h"
#include "os/memory.h"

/* A source grows by this share of its size, between these numbers of bytes. */
#define GROWTH_SHARE 8
#define GROWTH_MIN (2 * UNIT_SIZE)
#define GROWTH_MAX ZONE_SIZE

/* Bytes. In a smaller source, the unused rest of a huge page would be too large a share. */
#define HUGE_SOURCE_MIN (24 * MIB)

/* A stretch has room for this many requests like the one that starts it, or for the source to double, up to a limit. */
#define STRETCH_FACTOR 8
#define STRETCH_MAX (256 * MIB)

/* Bytes given back in one system call. Other threads' page faults and mappings can get in between two. */
#define RELEASE_MAX (16 * MIB)

/* Under RLIMIT_AS, clean units may take this share of the addresses that are not held. */
#define CLEAN_SHARE 16

static struct {
    struct lock lock;
    size_t least_dirty; /* units */
    struct run_set dirty;
    struct run_set clean;
} pages;

static void lock_pages(void) {
    lock_acquire(&pages.lock);
    pages.dirty.state = DIRTY;
    pages.clean.state = CLEAN;
}

static void unlock_pages(void) {
    pages.least_dirty = min_size(pages.least_dirty, LOAD(&pages.dirty.total_length));
    lock_release(&pages.lock);
}

static bool deserves_huge_pages(struct page_request request) {
    return LOAD(&request.source->grown) >= HUGE_SOURCE_MIN && huge_pages_are_affordable() &&
           (request.is_dense || (request.sample && looks_dense(request.sample, ZONE_SIZE)));
}

void page_source_shrink(struct page_source *source, size_t bytes) {
    STORE(&source->grown, excess_over(LOAD(&source->grown), bytes));
}

void page_source_hasten(struct page_source *source) {
    STORE(&source->grown, max_size(LOAD(&source->grown), HUGE_SOURCE_MIN));
}

static size_t growth_step(const struct page_source *source) {
    size_t bytes = clamp_size(LOAD(&source->grown) / GROWTH_SHARE, GROWTH_MIN, GROWTH_MAX);
    return min_size(bytes, footprint_slack(LOAD(&footprint.held)) / GROWTH_SHARE) / UNIT_SIZE;
}

static struct run take_from(struct run_set *set, struct page_request request, size_t step) {
    struct run run = request.after ? runs_starting_at(set, request.after) : no_run;
    size_t least = request.least_after;
    if (!run.start || run.length < least) {
        least = request.least;
        run = least ? runs_best_fit(set, least) : no_run;
    }
    struct run part = {run.start, min_size(run.length, max_size(least, step))};
    if (!run.start || (set->state == CLEAN && !footprint_reserve(run_bytes(part), request.may_pass_mark)))
        return no_run;
    runs_remove(set, run, part);
    return part;
}

static struct run map_fresh(struct page_request request, size_t step) {
    bool is_huge = step > 0 && deserves_huge_pages(request);
    struct reservation *stretch = &request.source->stretch;
    size_t room =
        min_size(max_size(LOAD(&request.source->grown), STRETCH_FACTOR * request.least * UNIT_SIZE), STRETCH_MAX);
    struct run reserved = no_run;
    if (request.after)
        reserved = address_space_reserve(stretch, max_size(request.least_after, step), room, is_huge, request.after);
    if (!reserved.start && request.least)
        reserved = address_space_reserve(stretch, max_size(request.least, step), room, is_huge, NULL);
    if (!reserved.start) return no_run;

    bool is_allowed = footprint_reserve(run_bytes(reserved), request.may_pass_mark);
    struct run run = is_allowed ? address_space_map(reserved) : no_run;
    if (!run.start) {
        if (is_allowed) footprint_shrink(run_bytes(reserved));
        address_space_cancel(stretch, reserved);
        return no_run;
    }
    footprint_confirm(run_bytes(run));
    if (is_huge) huge_pages_fill(run.start, run_bytes(run));
    return run;
}

static bool none_is_stale(struct run run) {
    bool none = true;
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        none &= !known_unit_at(start)->is_stale;
        known_unit_at(start)->is_stale = false;
    }
    return none;
}

/* With a `step` of 0 it takes no more than it must. */
static struct run take(struct page_request request, size_t step, bool *is_zero) {
    lock_pages();
    struct run dirty = take_from(&pages.dirty, request, step);
    struct run clean = dirty.start ? no_run : take_from(&pages.clean, request, step);
    unlock_pages();
    *is_zero = !dirty.start && none_is_stale(clean);
    if (clean.start) footprint_confirm(run_bytes(clean));
    return dirty.start ? dirty : clean.start ? clean : map_fresh(request, step);
}

struct run pages_take(struct page_request request, bool *is_zero) {
    struct run run = take(request, request.is_crowded ? 0 : growth_step(request.source), is_zero);
    if (!run.start && request.may_pass_mark) run = take(request, 0, is_zero);
    STORE(&request.source->grown, LOAD(&request.source->grown) + run_bytes(run));
    return run;
}

void pages_give(struct run run) {
    lock_pages();
    runs_add(&pages.dirty, run);
    unlock_pages();
}

void pages_give_back(struct page_source *source, struct run run) {
    page_source_shrink(source, run_bytes(run));
    pages_give(run);
}

size_t pages_give_list(struct list *runs) {
    size_t bytes = 0;
    while (runs->first) {
        struct run run = run_of(runs->first);
        list_remove(runs, runs->first);
        pages_give(run);
        bytes += run_bytes(run);
    }
    return bytes;
}

size_t pages_dirty_bytes(void) {
    return LOAD(&pages.dirty.total_length) * UNIT_SIZE;
}

size_t pages_clean_bytes(void) {
    return LOAD(&pages.clean.total_length) * UNIT_SIZE;
}

size_t pages_unused_bytes(void) {
    lock_pages();
    size_t unused = pages.least_dirty * UNIT_SIZE;
    pages.least_dirty = SIZE_MAX;
    unlock_pages();
    return unused;
}

/* One locked page fails the call for all that follow it, so then each unit is tried alone. */
static void discard(struct run run) {
    bool all_gone = os_discard(run.start, run_bytes(run));
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE)
        known_unit_at(start)->is_stale = !all_gone && !os_discard(start, UNIT_SIZE);
}

static void unmap(struct run run) {
    none_is_stale(run);
    address_space_unmap(run);
}

/* The part of a free run whose addresses are worth giving up. Only whole zones are used again, so an end that lies in a
 * zone with units in use stays mapped, unless addresses are short. */
static struct run part_to_unmap(struct run run) {
    bool is_preceded = unit_at(run.start - UNIT_SIZE);
    bool is_followed = unit_at(run_end(run));
    if (is_preceded && is_followed && !address_space_may_split()) return no_run;
    if (pages_clean_bytes() > excess_over(footprint.address_limit, LOAD(&footprint.held)) / CLEAN_SHARE) return run;
    return run_between(align_up(run.start, is_preceded ? ZONE_SIZE : UNIT_SIZE),
                       align_down(run_end(run), is_followed ? ZONE_SIZE : UNIT_SIZE));
}

/* Adds a run that has no pages to the clean ones, and unmaps what that makes worth it. */
static void add_clean(struct run run) {
    lock_pages();
    struct run merged = runs_add(&pages.clean, run);
    struct run unmapped = part_to_unmap(merged);
    if (unmapped.start) runs_remove(&pages.clean, merged, unmapped);
    unlock_pages();
    if (unmapped.start) unmap(unmapped);
}

/* Runs are used from the front, so they are released from the back, and if they can, from the start of a huge page. */
static struct run back_of(struct run run, size_t bytes) {
    char *start = align_down(run_end(run) - min_size(bytes, run_bytes(run)), bytes < MIB ? UNIT_SIZE : ZONE_SIZE);
    return start > run.start ? run_between(start, run_end(run)) : run;
}

static size_t release_one_run(size_t bytes) {
    lock_pages();
    struct run dirty = runs_longest(&pages.dirty);
    struct run part = dirty.start ? back_of(dirty, bytes) : no_run;
    if (dirty.start) runs_remove(&pages.dirty, dirty, part);
    unlock_pages();
    if (!dirty.start) return 0;

    huge_pages_split(part.start, run_bytes(part));
    discard(part);
    add_clean(part);
    footprint_shrink(run_bytes(part));
    return run_bytes(part);
}

size_t pages_release(size_t bytes) {
    size_t released = 0;
    for (size_t more; released < bytes && (more = release_one_run(min_size(bytes - released, RELEASE_MAX))) > 0;)
        released += more;
    return released;
}

void pages_unmap_clean(void) {
    while (address_space_may_split()) {
        lock_pages();
        struct run run = runs_longest(&pages.clean);
        if (run.start) runs_remove(&pages.clean, run, run);
        unlock_pages();
        if (!run.start) return;
        unmap(run);
    }
}

bool pages_discard(char *start, size_t size, bool renews) {
    huge_pages_split(start, size);
    if (!renews || !os_renew(start, size)) return os_discard(start, size);
    huge_pages_advise(start, size, false);
    memcheck_forbid(start, size);
    return true;
}

void pages_visit_locks(lock_visitor *visit, void *context) {
    visit(&pages.lock, context);
    address_space_visit_lock(visit, context);
    address_map_visit_lock(visit, context);
}

void pages_visit_idle_zones(range_visitor *visit, void *context) {
    runs_visit_whole_zones(&pages.dirty, visit, context);
}

static bool bytes_are_zero(const char *start, const char *end) {
    any_word all = 0;
    for (; start < end; start += sizeof all)
        all |= *(const any_word *)(const void *)start;
    return all == 0;
}

bool memory_is_zero(const char *start, const char *end) {
    size_t page_size = os_page_size();
    for (const char *unit = align_down((char *)start, UNIT_SIZE); unit < end; unit += UNIT_SIZE) {
        unsigned char is_resident[UNIT_SIZE / (4 * KIB)];
        bool is_known = page_size == 4 * KIB && os_find_resident(unit, UNIT_SIZE, is_resident);
        for (size_t page = 0; page < UNIT_SIZE / page_size; page++) {
            struct range part = range_overlap(range_of(unit + page * page_size, page_size),
                                              (struct range){(uintptr_t)start, (uintptr_t)end});
            if ((!is_known || is_resident[page] & 1) && !bytes_are_zero((char *)part.start, (char *)part.end))
                return false;
        }
    }
    return true;
}

static const char *check_clean_unit(const struct unit *unit) {
    REQUIRE(unit->is_stale || memory_is_zero(unit->start, unit->start + UNIT_SIZE),
            "a unit that was given back still holds data");
    return NULL;
}

const char *pages_check(void) {
    const char *broken = runs_check(&pages.dirty, NULL);
    return broken ? broken : runs_check(&pages.clean, check_clean_unit);
}
