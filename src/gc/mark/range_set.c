#include "gc/mark/range_set.h"

bool range_set_add(struct scratch *set, struct range range) {
    if (range_size(range) == 0) return true;
    struct range *slot = scratch_append(set, sizeof range);
    if (slot) *slot = range;
    return slot;
}

void range_set_sort(struct scratch *set) {
    set->length =
        ranges_sort(SCRATCH_FIRST(struct range, set), SCRATCH_COUNT(struct range, set)) * sizeof(struct range);
}

struct range range_set_first_in(const struct scratch *set, struct range range) {
    const struct range *ranges = SCRATCH_FIRST(struct range, set);
    size_t count = SCRATCH_COUNT(struct range, set);
    size_t low = ranges_ending_by(ranges, count, sizeof *ranges, range.start);
    bool is_found = low < count && ranges[low].start < range.end && range.start < range.end;
    return is_found ? range_overlap(ranges[low], range) : (struct range){range.end, range.end};
}

struct range range_set_take_gap(const struct scratch *set, struct range *rest) {
    struct range gap = {0, 0};
    while (range_size(gap) == 0 && range_size(*rest) > 0) {
        struct range member = range_set_first_in(set, *rest);
        gap = (struct range){rest->start, member.start};
        rest->start = member.end;
    }
    return gap;
}
