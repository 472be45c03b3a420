#include "heap/pages/footprint.h"

#include "base/bits.h"

/* The mark rises by this share of itself, and at least so many bytes. It is how much of a new peak can be idle. */
#define MARK_SHARE 32
#define MARK_STEP_MIN (512 * KIB)

/* The heap is near its ceiling once this share of it is left. Until then it may spend the same share of the rest. */
#define CEILING_SHARE 8

CACHE_ALIGNED struct footprint footprint = {
    .mark = 2 * MARK_STEP_MIN, .limit = SIZE_MAX, .address_limit = SIZE_MAX, .ceiling = SIZE_MAX};

bool footprint_reserve(size_t bytes, bool may_pass_mark) {
    size_t most = may_pass_mark ? footprint.limit : min_size(footprint.limit, LOAD(&footprint.mark));
    size_t held = LOAD(&footprint.held);
    do {
        if (bytes > excess_over(most, held)) return false;
    } while (!COMPARE_EXCHANGE(&footprint.held, &held, held + bytes));
    return true;
}

void footprint_confirm(size_t bytes) {
    FETCH_ADD(&footprint.taken, bytes);
    size_t held = LOAD(&footprint.held);
    size_t peak = LOAD(&footprint.peak);
    while (held > peak && !COMPARE_EXCHANGE(&footprint.peak, &peak, held))
        continue;
}

void footprint_shrink(size_t bytes) {
    FETCH_SUB(&footprint.held, bytes);
}

void footprint_raise_mark(void) {
    size_t mark = max_size(LOAD(&footprint.mark), LOAD(&footprint.held));
    STORE(&footprint.mark, min_size(mark + max_size(mark / MARK_SHARE, MARK_STEP_MIN), SIZE_MAX / 2));
}

size_t footprint_slack(size_t in_use) {
    return excess_over(footprint.ceiling - footprint.ceiling / CEILING_SHARE, in_use) / CEILING_SHARE;
}
