#include "heap/pages/address_space.h"

#include "heap/base/metadata.h"
#include "heap/pages/huge_pages.h"
#include "os/memory.h"

/* Runs of mapped units with a gap before them. Each is a mapping of its own to the kernel. */
#define ISLAND_MAX 8192

#define ALL_UNITS UINT32_MAX

/* From the window's start to the frontier, each unit is mapped, in some stretch, vacant, or lost to a mapping of the
 * program's. A zone is used again once all of it is vacant, by next fit. One that the address map has no leaf for, as
 * nothing near it has ever been mapped, cannot be noted as vacant, and is lost too. */
static struct {
    struct lock lock;
    size_t frontier; /* this and the next are offsets in the window */
    size_t cursor;
    size_t vacant_zones;
    _Atomic long islands; /* also read without the lock */
} space;

static char *at_offset(size_t offset) {
    return (char *)address_map.window_start + offset;
}

static char *end_in_zone(char *start, char *end) {
    char *zone_end = align_down(start, ZONE_SIZE) + ZONE_SIZE;
    return end < zone_end ? end : zone_end;
}

static uint32_t units_in_zone(char *start, char *end) {
    return (uint32_t)low_bits((unsigned)run_between(start, end_in_zone(start, end)).length) << place_in_zone(start);
}

static void vacate(char *start, char *end) {
    for (; start < end && window_offset(start) < space.frontier; start = end_in_zone(start, end)) {
        struct map_entry *entry = map_entry_at(start);
        if (!entry || entry->vacant == ALL_UNITS) continue;
        entry->vacant |= units_in_zone(start, end);
        space.vacant_zones += entry->vacant == ALL_UNITS;
    }
}

static bool is_vacant(size_t offset) {
    const struct map_entry *entry = map_entry_at(at_offset(offset));
    return entry && entry->vacant == ALL_UNITS;
}

static struct reservation find_vacant(size_t least, size_t most) {
    for (size_t left = space.vacant_zones * ZONE_SIZE >= least ? space.frontier : 0; left > 0;) {
        size_t start = space.cursor % space.frontier;
        size_t size = 0;
        while (size < most && is_vacant(start + size))
            size += ZONE_SIZE;
        space.cursor = start + max_size(size, ZONE_SIZE);
        left = excess_over(left, max_size(size, ZONE_SIZE));
        if (size < least) continue;
        for (size_t offset = start; offset < start + size; offset += ZONE_SIZE, space.vacant_zones--)
            known_entry_at(at_offset(offset))->vacant = 0;
        return (struct reservation){at_offset(start), at_offset(start + size)};
    }
    return (struct reservation){NULL, NULL};
}

/* A stretch that ends at the frontier simply goes on, unless there are old addresses to use. One that must go on gives
 * way only once those are many, as a region that is broken off wastes its end. */
static void renew(struct reservation *stretch, size_t least, size_t most, bool must_go_on) {
    if (must_go_on && space.vacant_zones * ZONE_SIZE > max_size(most, space.frontier / 4)) return;
    struct reservation fresh = must_go_on ? (struct reservation){NULL, NULL} : find_vacant(least, most);
    if (!fresh.next) {
        if (must_go_on && stretch->end != at_offset(space.frontier)) return;
        fresh = (struct reservation){at_offset(space.frontier), at_offset(space.frontier + most)};
        space.frontier += most;
    }
    if (fresh.next != stretch->end) {
        vacate(stretch->next, stretch->end);
        stretch->next = fresh.next;
    }
    stretch->end = fresh.end;
}

struct run address_space_reserve(struct reservation *stretch, size_t length, size_t stretch_bytes, bool to_zone,
                                 const char *after) {
    size_t size = length * UNIT_SIZE;
    struct run run = no_run;
    lock_acquire(&space.lock);
    if (!after || after == stretch->next) {
        size_t least = round_up(size, ZONE_SIZE);
        if (bytes_between(stretch->next, stretch->end) < size)
            renew(stretch, least, max_size(round_up(stretch_bytes, ZONE_SIZE), least), after);
        if (bytes_between(stretch->next, stretch->end) >= size) {
            run = run_between(stretch->next, align_up(stretch->next + size, to_zone ? ZONE_SIZE : UNIT_SIZE));
            stretch->next = run_end(run);
        }
    }
    lock_release(&space.lock);
    return run;
}

void address_space_cancel(struct reservation *stretch, struct run reserved) {
    lock_acquire(&space.lock);
    if (stretch->next == run_end(reserved)) {
        stretch->next = reserved.start;
    } else {
        vacate(reserved.start, run_end(reserved));
    }
    lock_release(&space.lock);
}

static bool make_records(char *zone_start) {
    struct map_entry *entry = map_entry_make(zone_start);
    if (!entry || LOAD_ACQUIRE(&entry->zone)) return entry;
    struct zone *zone = metadata_allocate_sparse(sizeof *zone);
    if (!zone) return false;
    for (size_t index = 0; index < UNITS_PER_ZONE; index++)
        zone->units[index].start = zone_start + index * UNIT_SIZE;
    lock_acquire(&space.lock);
    if (!LOAD(&entry->zone)) STORE_RELEASE(&entry->zone, zone);
    lock_release(&space.lock);
    return true;
}

static void set_mapped(struct run run, bool is_mapped) {
    lock_acquire(&space.lock);
    long islands = 1 - (unit_at(run.start - UNIT_SIZE) != NULL) - (unit_at(run_end(run)) != NULL);
    STORE(&space.islands, LOAD(&space.islands) + (is_mapped ? islands : -islands));
    for (char *start = run.start; start < run_end(run); start = end_in_zone(start, run_end(run))) {
        _Atomic uint32_t *mapped = &known_entry_at(start)->mapped;
        uint32_t units = units_in_zone(start, run_end(run));
        STORE_RELEASE(mapped, is_mapped ? LOAD(mapped) | units : LOAD(mapped) & ~units);
    }
    lock_release(&space.lock);
}

struct run address_space_map(struct run reserved) {
    struct run run = {os_map_aligned(reserved.start, run_bytes(reserved), UNIT_SIZE), reserved.length};
    if (!run.start) return no_run;
    for (char *zone = align_down(run.start, ZONE_SIZE); zone < run_end(run); zone += ZONE_SIZE) {
        if (make_records(zone)) continue;
        os_unmap(run.start, run_bytes(run));
        return no_run;
    }
    if (run.start == reserved.start) window_cover(run_end(run));
    huge_pages_advise(run.start, run_bytes(run), false);
    memcheck_forbid(run.start, run_bytes(run));
    set_mapped(run, true);
    return run;
}

bool address_space_may_split(void) {
    return LOAD(&space.islands) < ISLAND_MAX;
}

/* The records go first, as the kernel may give the addresses to anyone once they are unmapped. */
void address_space_unmap(struct run run) {
    set_mapped(run, false);
    os_unmap(run.start, run_bytes(run));
    lock_acquire(&space.lock);
    vacate(run.start, run_end(run));
    lock_release(&space.lock);
}

void address_space_visit_lock(lock_visitor *visit, void *context) {
    visit(&space.lock, context);
}
