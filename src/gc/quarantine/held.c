#include "gc/quarantine/held.h"

#include "heap/base/integrity.h"

bool held_add(struct range block) {
    for (uintptr_t zone = round_down(block.start, ZONE_SIZE); zone < block.end; zone += ZONE_SIZE) {
        if (!held_word(zone) && !shadow_make(zone, HELD_WORDS_PER_ZONE * sizeof(uint64_t))) return false;
    }
    for (struct range rest = block; range_size(rest) > 0; rest = after_first_word(rest)) {
        if (held_set_bits(held_word(rest.start), first_bits_of(rest))) report_misuse(DOUBLE_FREE, (void *)block.start);
    }
    return true;
}

void held_remove(struct range block) {
    for (; range_size(block) > 0; block = after_first_word(block))
        held_clear_bits(held_word(block.start), first_bits_of(block));
}
