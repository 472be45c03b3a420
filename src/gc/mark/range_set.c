#include "gc/mark/range_set.h"

bool range_set_add(struct scratch *set, struct range range) {
    if (range_size(range) == 0) return true;
    struct range *slot = scratch_append(set, sizeof range);
    if (slot) *slot = range;
    return slot;
}

static void sift_down(struct range *ranges, size_t index, size_t count) {
    struct range sinking = ranges[index];
    for (size_t child; (child = 2 * index + 1) < count; index = child) {
        child += child + 1 < count && ranges[child + 1].start > ranges[child].start;
        if (ranges[child].start <= sinking.start) break;
        ranges[index] = ranges[child];
    }
    ranges[index] = sinking;
}

/* Not qsort, which allocates. */
static void heap_sort(struct range *ranges, size_t count) {
    for (size_t index = count / 2; index-- > 0;)
        sift_down(ranges, index, count);
    while (count > 1) {
        struct range highest = ranges[0];
        ranges[0] = ranges[--count];
        ranges[count] = highest;
        sift_down(ranges, 0, count);
    }
}

void range_set_sort(struct scratch *set) {
    struct range *ranges = SCRATCH_FIRST(struct range, set);
    heap_sort(ranges, SCRATCH_COUNT(struct range, set));
    size_t kept = 0;
    FOR_EACH (struct range, range, set) {
        if (kept > 0 && range->start < ranges[kept - 1].end) {
            ranges[kept - 1] = range_hull(ranges[kept - 1], *range);
        } else {
            ranges[kept++] = *range;
        }
    }
    set->length = kept * sizeof *ranges;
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
