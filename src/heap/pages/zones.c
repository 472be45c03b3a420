#include "heap/pages/zones.h"

#include "base/range.h"
#include "heap/common/huge_pages.h"
#include "heap/common/metadata.h"
#include "os/memory.h"
#include "os/process.h"
#include "os/valgrind.h"

/* Neighbouring zones with different advice are separate mappings to the kernel. Past this many such seams a zone
 * keeps the advice that it has, which leaves most of vm.max_map_count to the program. */
#define SEAM_MAX 4096

static struct {
    char *origin;
    char *frontier;
    struct list mapped;
    struct list spare_records;
    long seams;
} zones;
NOT_A_ROOT(zones);

/* Between a quarter and a half of the way up, where neither the executable nor other mappings go. */
static char *random_origin(void) {
    uintptr_t quarter = os_address_space_top() / 4;
    uintptr_t place = round_down(quarter + os_random(1) % quarter, ZONE_SIZE);
    return (char *)(round_down(place, 4 * GIB) + INTEGER_PAIR_MARGIN + place % (2 * GIB));
}

static long seams_beside(const char *start, enum zone_advice advice) {
    const struct zone *before = zone_at(start - ZONE_SIZE);
    const struct zone *after = zone_at(start + ZONE_SIZE);
    return (before && before->advice != advice) + (after && after->advice != advice);
}

static struct zone *new_record(void) {
    struct list_node *node = zones.spare_records.first;
    if (!node) return metadata_allocate(sizeof(struct zone));
    list_remove(&zones.spare_records, node);
    return CONTAINER_OF(node, struct zone, node);
}

static bool register_zone(char *start) {
    struct map_entry *entry = address_map_begin() ? address_map_finish(start) : NULL;
    struct zone *zone = entry ? new_record() : NULL;
    if (!zone) return false;
    for (size_t index = 0; index < UNITS_PER_ZONE; index++) {
        zone->units[index].start = start + index * UNIT_SIZE;
        zone->units[index].is_stale = false;
    }
    zone->clean_count = UNITS_PER_ZONE;
    zone->advice = NO_ADVICE;
    zone->was_huge = false;
    list_append(&zones.mapped, &zone->node);
    STORE_RELEASE(&entry->zone, zone);
    zones.seams += seams_beside(start, NO_ADVICE);
    return true;
}

static void unregister_zone(char *start) {
    struct zone *zone = known_zone_at(start);
    zones.seams -= seams_beside(start, zone->advice);
    STORE(&map_entry_at(start)->zone, NULL);
    list_remove(&zones.mapped, &zone->node);
    list_append(&zones.spare_records, &zone->node);
}

struct run zones_map(size_t length) {
    size_t size = round_up(length * UNIT_SIZE, ZONE_SIZE);
    char *hint = zones.frontier ? zones.frontier : random_origin();
    char *start = os_map_aligned(hint, size, ZONE_SIZE);
    if (!start) return no_run;
    for (char *next = start; next < start + size; next += ZONE_SIZE) {
        if (register_zone(next)) continue;
        while (next > start)
            unregister_zone(next -= ZONE_SIZE);
        os_unmap(start, size);
        return no_run;
    }
    if (!zones.origin) {
        zones.origin = hint = start;
        address_map_place_window(start);
    }
    /* After a refusal, try further on: the obstacle may be small, and the window is still the best place. */
    zones.frontier = hint + size;
    memcheck_forbid(start, size);
    return run_between(start, start + size);
}

void zones_unmap(struct run run) {
    for (char *start = run.start; start < run_end(run); start += ZONE_SIZE)
        unregister_zone(start);
    os_unmap(run.start, run_bytes(run));
    if (run_end(run) != zones.frontier) return;
    while (zones.frontier > zones.origin && !zone_at(zones.frontier - ZONE_SIZE))
        zones.frontier -= ZONE_SIZE;
}

char *zones_frontier(void) {
    return zones.frontier;
}

static void advise(char *start, enum zone_advice advice) {
    struct zone *zone = known_zone_at(start);
    if (zone->advice == advice || !huge_pages_allowed()) return;
    long more_seams = seams_beside(start, advice) - seams_beside(start, zone->advice);
    if (more_seams > 0 && zones.seams >= SEAM_MAX && zone->advice != NO_ADVICE) return;
    zones.seams += more_seams;
    zone->advice = (uint8_t)advice;
    os_advise_huge_pages(start, ZONE_SIZE, advice == ADVISED_HUGE);
}

static uint8_t units_in_zone(struct run run, char *zone_start) {
    char *start = run.start > zone_start ? run.start : zone_start;
    char *end = run_end(run) < zone_start + ZONE_SIZE ? run_end(run) : zone_start + ZONE_SIZE;
    return (uint8_t)run_between(start, end).length;
}

void zones_note_taken(struct run run, bool wants_huge) {
    for (char *start = align_down(run.start, ZONE_SIZE); start < run_end(run); start += ZONE_SIZE) {
        struct zone *zone = known_zone_at(start);
        if (zone->clean_count == UNITS_PER_ZONE) zone->was_huge = wants_huge;
        zone->clean_count -= units_in_zone(run, start);
        advise(start, zone->clean_count == 0 && zone->was_huge ? ADVISED_HUGE : ADVISED_PLAIN);
    }
}

void zones_note_discarding(struct run run) {
    for (char *start = align_down(run.start, ZONE_SIZE); start < run_end(run); start += ZONE_SIZE) {
        if (units_in_zone(run, start) < UNITS_PER_ZONE) advise(start, ADVISED_PLAIN);
    }
}

void zones_note_clean(struct run run) {
    for (char *start = align_down(run.start, ZONE_SIZE); start < run_end(run); start += ZONE_SIZE)
        known_zone_at(start)->clean_count += units_in_zone(run, start);
}

const struct zone *zones_next(const struct zone *zone) {
    const struct list_node *node = zone ? list_next(&zones.mapped, &zone->node) : zones.mapped.first;
    return node ? CONTAINER_OF(node, struct zone, node) : NULL;
}
