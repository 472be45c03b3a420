#include "typed/type_totals.h"

#include "gc/space/slab_classes.h"
#include "os/memory.h"
#include "os/racy.h"
#include "typed/store.h"

/* The types from `first` to `last`, each in a place of its own or all in one. */
struct tally {
    size_t first;
    size_t last;
    bool is_apart;
    struct pac_block_stats *places;
};

static void add(const struct tally *tally, size_t number, size_t blocks, size_t bytes) {
    if (number < tally->first || number > tally->last) return;
    tally->places[tally->is_apart ? number : 0].blocks += blocks;
    tally->places[tally->is_apart ? number : 0].bytes += bytes;
}

RACY_READER static void add_block(void *block, void *tally) {
    const struct header *header = block;
    if (LOAD(&header->count) != 0) add(tally, RACY_READ(header->type), 1, RACY_READ(header->size));
}

static void take(struct tally tally) {
    if (tally.last > 0 && !store_tallies(0)) slab_classes_visit_typed(add_block, &tally);
    for (size_t number = tally.first; number <= tally.last; number++) {
        const struct pac_type *type = LOAD_ACQUIRE(&types[number]);
        if (type) add(&tally, number, LOAD(&type->tallied_blocks), LOAD(&type->tallied_bytes));
    }
}

struct pac_block_stats type_totals_of(const struct pac_type *type) {
    struct pac_block_stats stats = {type ? type->name : NULL, 0, 0};
    take((struct tally){type ? type->number : 1, type ? type->number : type_count(), false, &stats});
    return stats;
}

void type_totals_visit(void (*visit)(const struct pac_block_stats *stats)) {
    size_t count = type_count();
    size_t size = round_up((count + 1) * sizeof(struct pac_block_stats), os_page_size());
    struct pac_block_stats *places = count > 0 ? os_map(NULL, size) : NULL;
    if (!places) return;
    take((struct tally){1, count, true, places});
    for (size_t number = 1; number <= count; number++) {
        if (places[number].blocks == 0) continue;
        places[number].name = LOAD_ACQUIRE(&types[number])->name;
        visit(&places[number]);
    }
    os_unmap(places, size);
}
