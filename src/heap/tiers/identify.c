#include "heap/tiers/identify.h"

#include "heap/large/large.h"
#include "heap/small/depot.h"

struct identity identify_outside_window(void *block, enum misuse if_freed) {
    const struct unit *unit = unit_at(block);
    if (!unit) {
        size_t size = large_usable_size(block);
        return (struct identity){size != 0 ? LARGE : NOT_OURS, size};
    }
    size_t kind = LOAD(&unit->kind);
    if (kind == KIND_NONE || kind == KIND_COLLECTED) report_misuse(INVALID_POINTER, block);
    struct identity identity = identify_in_unit(block, kind, if_freed);
    if (LOAD(&unit->is_thinned) && !depot_has_block_out(kind, block)) report_misuse(if_freed, block);
    return identity;
}
