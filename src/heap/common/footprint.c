#include "heap/common/footprint.h"

#include "base/bits.h"

struct footprint footprint;

bool footprint_reserve(size_t bytes) {
    size_t limit = footprint.limit ? footprint.limit : SIZE_MAX;
    size_t held = LOAD(&footprint.held);
    do {
        if (bytes > excess_over(limit, held)) return false;
    } while (!COMPARE_EXCHANGE(&footprint.held, &held, held + bytes));
    return true;
}

void footprint_confirm(size_t bytes) {
    FETCH_ADD(&footprint.taken, bytes);
    size_t held = LOAD(&footprint.held);
    size_t peak = LOAD(&footprint.peak);
    while (held > peak && !COMPARE_EXCHANGE(&footprint.peak, &peak, held))
        continue;
    footprint_note_change();
}

void footprint_shrink(size_t bytes) {
    FETCH_SUB(&footprint.held, bytes);
}
