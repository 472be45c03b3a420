#include "heap/slow/identify.h"

#include "heap/shards/large.h"
#include "heap/tiers/survivors.h"

struct identity identify_outside_window(void *block, enum misuse if_freed) {
    const struct unit *unit = unit_at(block);
    if (!unit) {
        size_t size = large_usable_size(block);
        return (struct identity){size != 0 ? LARGE : NOT_OURS, size};
    }
    size_t kind = LOAD_ACQUIRE(&unit->kind);
    if (kind == KIND_NONE || kind > KIND_CHUNKS) report_misuse(INVALID_POINTER, block);
    size_t survivor_class = kind == KIND_CHUNKS ? survivor_class_of(unit, block) : 0;
    return identify_in_unit(block, survivor_class ? survivor_class : kind, if_freed);
}
