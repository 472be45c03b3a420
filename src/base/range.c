#include "base/range.h"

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

size_t ranges_sort(struct range *ranges, size_t count) {
    heap_sort(ranges, count);
    size_t kept = 0;
    for (size_t index = 0; index < count; index++) {
        if (kept > 0 && ranges[index].start < ranges[kept - 1].end) {
            ranges[kept - 1] = range_hull(ranges[kept - 1], ranges[index]);
        } else {
            ranges[kept++] = ranges[index];
        }
    }
    return kept;
}
