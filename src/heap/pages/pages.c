#include "heap/pages/pages.h"

#include "heap/common/footprint.h"
#include "heap/common/huge_pages.h"
#include "heap/pages/zones.h"
#include "os/memory.h"

/* Every mapped unit is in a dirty run, in a clean run, being discarded, or in use. */
static struct {
    struct lock lock;
    size_t discarding; /* units */
    struct run_set dirty;
    struct run_set clean;
} pages = {.dirty.state = DIRTY, .clean.state = CLEAN};

static struct run front_of(struct run run, size_t length) {
    return (struct run){run.start, min_size(run.length, length)};
}

static struct run find(const struct run_set *set, struct page_request request) {
    struct run run = request.after ? runs_starting_at(set, request.after) : no_run;
    if (run.length >= request.least) return run;
    return request.only_after ? no_run : runs_best_fit(set, request.least);
}

static struct run find_or_map_clean(struct page_request request) {
    struct run run = find(&pages.clean, request);
    if (run.start || request.only_after) return run;

    /* New zones most likely continue the clean run at the frontier, if there is one. */
    size_t have = zones_frontier() ? runs_ending_at(&pages.clean, zones_frontier()).length : 0;
    size_t lengths[] = {max_size(excess_over(request.least, have), 1), request.least};
    for (size_t attempt = 0; attempt < COUNT_OF(lengths); attempt++) {
        run = zones_map(lengths[attempt]);
        if (!run.start) break;
        run = runs_add(&pages.clean, run);
        if (run.length >= request.least) return run;
    }
    return no_run;
}

static bool take_from_clean(struct run run, struct run part, bool wants_huge) {
    if (!footprint_reserve(run_bytes(part))) return false;
    runs_remove(&pages.clean, run, part);
    zones_note_taken(part, wants_huge);
    footprint_confirm(run_bytes(part));
    return true;
}

/* A huge page comes whole, so all of its zone turns dirty at once. Returns a dirty run of at least `length`. */
static struct run open_huge_zones(struct run clean, size_t length) {
    size_t missing = max_size(excess_over(length, runs_ending_at(&pages.dirty, clean.start).length), 1);
    struct run part = run_between(clean.start, align_up(clean.start + missing * UNIT_SIZE, ZONE_SIZE));
    if (part.length > clean.length || whole_zones_in(part).length == 0) return no_run;
    return take_from_clean(clean, part, true) ? runs_add(&pages.dirty, part) : no_run;
}

static struct run take_plain(struct run clean, struct page_request request, bool *is_zero) {
    struct run part = front_of(clean, request.most);
    if (!take_from_clean(clean, part, false)) {
        part = front_of(clean, request.least);
        if (!take_from_clean(clean, part, false)) return no_run;
    }
    *is_zero = true;
    for (char *start = part.start; start < run_end(part); start += UNIT_SIZE)
        *is_zero = *is_zero && !known_unit_at(start)->is_stale;
    return part;
}

static struct run take(struct page_request request, bool *is_zero) {
    struct run dirty = find(&pages.dirty, request);
    if (!dirty.start) {
        struct run clean = find_or_map_clean(request);
        if (!clean.start) return no_run;
        if (huge_pages_suit(request.block_size)) dirty = open_huge_zones(clean, request.least);
        if (!dirty.start) return take_plain(clean, request, is_zero);
    }
    struct run part = front_of(dirty, request.most);
    runs_remove(&pages.dirty, dirty, part);
    return part;
}

struct run pages_take(struct page_request request, bool *is_zero) {
    *is_zero = false;
    lock_acquire(&pages.lock);
    struct run run = take(request, is_zero);
    lock_release(&pages.lock);
    return run;
}

void pages_give(struct run run) {
    lock_acquire(&pages.lock);
    runs_add(&pages.dirty, run);
    lock_release(&pages.lock);
    footprint_note_change();
}

size_t pages_dirty_bytes(void) {
    return LOAD(&pages.dirty.total_length) * UNIT_SIZE;
}

/* One locked page fails the call for all that follow it, so then each unit is tried alone. */
static void discard(struct run run) {
    bool all_gone = os_discard(run.start, run_bytes(run));
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE)
        known_unit_at(start)->is_stale = !all_gone && !os_discard(start, UNIT_SIZE);
}

static void unmap_zones_of(struct run clean) {
    struct run zones = whole_zones_in(clean);
    if (!zones.start) return;
    runs_remove(&pages.clean, clean, zones);
    zones_unmap(zones);
}

/* Drops the lock around the system call, which may take milliseconds. */
static size_t release(struct run dirty, struct run part) {
    runs_remove(&pages.dirty, dirty, part);
    zones_note_discarding(part);
    pages.discarding += part.length;
    lock_release(&pages.lock);
    discard(part);
    lock_acquire(&pages.lock);
    pages.discarding -= part.length;
    footprint_shrink(run_bytes(part));
    zones_note_clean(part);
    struct run clean = runs_add(&pages.clean, part);
    if (run_end(clean) == zones_frontier()) unmap_zones_of(clean);
    return run_bytes(part);
}

/* Runs are used from the front, so they are released from the back. */
static struct run back_of(struct run run, size_t bytes, size_t granularity) {
    if (bytes >= run_bytes(run)) return run;
    return run_between(run_end(run) - round_up(bytes, granularity), run_end(run));
}

static size_t release_up_to(size_t bytes, bool only_zones) {
    size_t released = 0;
    lock_acquire(&pages.lock);
    while (released < bytes) {
        struct run dirty = only_zones ? runs_with_whole_zone(&pages.dirty) : runs_longest(&pages.dirty);
        if (!dirty.start) break;
        size_t left = bytes - released;
        released += release(dirty, only_zones ? back_of(whole_zones_in(dirty), left, ZONE_SIZE)
                                              : back_of(dirty, left, UNIT_SIZE));
    }
    lock_release(&pages.lock);
    return released;
}

size_t pages_release_zones(size_t bytes) {
    return release_up_to(bytes, true);
}

size_t pages_release_fragments(size_t bytes) {
    return release_up_to(bytes, false);
}

void pages_unmap_clean(void) {
    lock_acquire(&pages.lock);
    for (struct run clean; (clean = runs_with_whole_zone(&pages.clean)).start;)
        unmap_zones_of(clean);
    lock_release(&pages.lock);
}

size_t pages_discard_within(char *start, char *end) {
    if (bytes_between(start, end) < 4 * KIB) return 0; /* no page is smaller, and most gaps are */
    start = align_up(start, os_page_size());
    end = align_down(end, os_page_size());
    if (start >= end) return 0;
    lock_acquire(&pages.lock);
    zones_note_discarding(run_between(align_down(start, UNIT_SIZE), align_up(end, UNIT_SIZE)));
    lock_release(&pages.lock);
    return os_discard(start, bytes_between(start, end)) ? bytes_between(start, end) : 0;
}

void pages_visit_lock(lock_visitor *visit, void *context) {
    visit(&pages.lock, context);
}

void pages_visit_idle_zones(range_visitor *visit, void *context) {
    runs_visit_whole_zones(&pages.dirty, visit, context);
}

const char *pages_check(size_t used_units) {
    size_t mapped = 0;
    size_t clean = 0;
    size_t with_kind = 0;
    for (const struct zone *zone = NULL; (zone = zones_next(zone));) {
        REQUIRE(zone_at(zone->units[0].start) == zone, "a zone is missing from the address map");
        mapped += UNITS_PER_ZONE;
        clean += zone->clean_count;
        for (const struct unit *unit = zone->units; unit < zone->units + UNITS_PER_ZONE; unit++) {
            REQUIRE(kind_at(unit->start) == LOAD(&unit->kind), "the window disagrees with a unit's kind");
            with_kind += LOAD(&unit->kind) != KIND_NONE;
        }
    }
    REQUIRE(with_kind == used_units, "slabs and arenas do not account for the units in use");
    REQUIRE(clean == LOAD(&pages.clean.total_length), "the zones miscount their clean units");
    REQUIRE(mapped == used_units + clean + LOAD(&pages.dirty.total_length) + pages.discarding, "a unit is lost");
    const char *broken = runs_check(&pages.dirty);
    return broken ? broken : runs_check(&pages.clean);
}
