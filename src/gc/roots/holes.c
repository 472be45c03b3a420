#include "gc/roots/holes.h"

#include "gc/mark/range_set.h"
#include "gc/roots/client.h"
#include "heap/base/address_map.h"
#include "os/proc/contents.h"

static struct scratch filled_on_demand; /* a range set */

static bool add_filled_on_demand(struct range range, void *unused) {
    (void)unused;
    return range_set_add(&filled_on_demand, range);
}

static bool is_plain(const struct area *area) {
    return area->is_readable && area->is_writable && !area->is_shared && area->backing == ANONYMOUS &&
           range_size(range_set_first_in(&filled_on_demand, area->range)) == 0;
}

static bool add_hole(struct range hole, bool is_resident, void *holes) {
    (void)is_resident;
    return range_set_add(holes, hole);
}

static bool add_holes_in(struct scratch *holes, const struct scratch *heap, struct range range, bool is_all_hole) {
    for (struct range part; range_size(part = range_set_first_in(heap, range)) > 0; range.start = part.end) {
        if (!(is_all_hole ? range_set_add(holes, part) : os_visit_guards(part, add_hole, holes))) return false;
    }
    return true;
}

static bool covers_small_blocks(struct range hole) {
    for (uintptr_t start = round_down(hole.start, UNIT_SIZE); start < hole.end; start += UNIT_SIZE) {
        const struct unit *unit = unit_at((void *)start);
        if (!unit) return false;
        if (LOAD(&unit->kind) != KIND_CHUNKS && LOAD(&unit->kind) != KIND_NONE) return true;
    }
    return false;
}

const char *holes_find(struct scratch *holes, const struct scratch *heap, const struct scratch *areas) {
    holes->length = filled_on_demand.length = 0;
    if (!gc_client && !os_visit_filled_on_demand(areas, add_filled_on_demand, NULL))
        return "the pages that userfaultfd fills in cannot be listed";
    uintptr_t last_end = 0;
    FOR_EACH (const struct area, area, areas) {
        if (!add_holes_in(holes, heap, (struct range){last_end, area->range.start}, true) ||
            !add_holes_in(holes, heap, area->range, !is_plain(area)))
            return "the protected pages of the heap cannot be listed";
        last_end = area->range.end;
    }
    FOR_EACH (const struct range, hole, holes) {
        if (covers_small_blocks(*hole)) return "the program has protected a page that several blocks share";
    }
    return NULL;
}
