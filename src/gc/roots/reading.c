#include "gc/roots/reading.h"

#include "os/proc/contents.h"
#include "os/stop/world.h"

/* Bytes copied at a time from memory that a load might fault on. */
#define COPY_SIZE (64 * KIB)

static struct scratch copy;

bool area_may_hold_pointers(const struct area *area) {
    if (area->backing == DEVICE) return false;
    return !area->is_shared || area->is_writable || area->backing == MEMORY_FILE;
}

bool reading_prepare(void) {
    return scratch_reserve(&copy, COPY_SIZE);
}

static bool visit_copies(struct range pages, bool is_resident, void *context) {
    (void)is_resident;
    const struct root_visitor *visitor = context;
    for (uintptr_t start = round_up(pages.start, sizeof start); start < pages.end; start += COPY_SIZE) {
        struct range piece = {start, min_size(start + COPY_SIZE, pages.end)};

        /* A copy may block until the threads have been let go, and they may then unmap what is to be read in place. */
        if (!os_copy_out(copy.bytes, piece) || !world_is_still_stopped()) return false;
        visitor->copied(range_of(copy.bytes, range_size(piece)), start);
    }
    return true;
}

static bool visit_in_place(struct range pages, bool is_resident, void *visitor) {
    if (!is_resident) return visit_copies(pages, false, visitor);
    ((const struct root_visitor *)visitor)->in_place(pages);
    return true;
}

bool read_in_place_if_safe(const struct area *area, struct range part, const struct root_visitor *visitor) {
    return os_visit_written(area, part, area->is_readable ? visit_in_place : visit_copies, (void *)visitor);
}

bool read_by_copying(const struct area *area, struct range part, const struct root_visitor *visitor) {
    return os_visit_written(area, part, visit_copies, (void *)visitor);
}
