#include "gc/space/space.h"

#include "gc/space/chunk_tables.h"
#include "gc/space/cursors.h"
#include "gc/space/large_index.h"
#include "gc/space/pacing.h"
#include "heap/modes/modes.h"
#include "heap/shards/budget.h"

static struct {
    struct lock lock;
    struct word_span blocks;
} unswept;

struct collected_block space_block_at(const void *block) {
    const struct unit *unit = unit_at(block);
    struct collected_slab *slab = collected_slab_in(unit);
    if (slab) return is_block_start(block, slab->reciprocal) ? slab_block_around(slab, block) : no_block;
    if (unit) return chunk_tables_block_at(unit, block);
    struct collected_block large = large_index_block_at(block);
    return large.state && *large.state != UNALLOCATED ? large : no_block;
}

struct collected_block space_block_around(const void *address) {
    const struct unit *unit = unit_at(address);
    if (!unit) return large_index_block_around(address);
    struct collected_slab *slab = collected_slab_in(unit);
    return slab ? slab_block_around(slab, address) : chunk_tables_block_around(unit, address);
}

void space_adopt(void *block, block_state state) {
    struct collected_block adopted = unit_at(block) ? chunk_tables_enrol(block) : large_index_block_at(block);
    if (!adopted.state) return;
    pacing_note_growth(adopted.size);
    PIN(block);
    *adopted.state = state;
    PIN(block);
}

void space_disown(struct collected_block block) {
    *block.state = UNALLOCATED;
    PIN(block.start);
    pacing_note_shrinkage(block.size);
}

static NOINLINE bool sweep_adopted(void) {
    lock_acquire(&unswept.lock);
    void *start = span_take(&unswept.blocks);
    struct collected_block block = start ? space_block_at(start) : no_block;
    if (block.state) {
        space_disown(block);
        pacing_note_reclaimed(block.size);
    }
    lock_release(&unswept.lock);
    if (block.state) ordinary_free(start);
    return start;
}

bool space_sweep_some(void) {
    return sweep_adopted() || slab_classes_sweep_some();
}

void space_sweep_all(void) {
    while (space_sweep_some())
        budget_settle_pages();
}

void space_visit_set(const struct block_set *set, void (*visit)(void *block, void *context), void *context) {
    for (size_t index = 0; index < CLASS_COUNT; index++) {
        struct word_span rest = set->of_class[index];
        for (const struct collected_slab *slab; (slab = span_take(&rest));) {
            for (size_t word = 0; word < slab_bitmap_words(slab); word++) {
                for (uint64_t bits = *rest.next++; bits; bits = without_lowest_bit(bits))
                    visit(slab->start + (word * 64 + lowest_bit(bits)) * slab->block_size, context);
            }
        }
    }
    struct word_span rest = set->adopted;
    for (void *block; (block = span_take(&rest));)
        visit(block, context);
}

void space_visit_locks(lock_visitor *visit, void *context) {
    cursors_visit_lock(visit, context);
    visit(&unswept.lock, context);
    chunk_tables_visit_lock(visit, context);
    slab_classes_visit_locks(visit, context);
}

void space_list(struct verdict *verdict, struct block_set *set, unsigned flag) {
    slab_classes_list(verdict, set, flag);
    set->adopted.next = verdict->end;
    large_index_list(verdict, flag);
    chunk_tables_list(verdict, flag);
    set->adopted.end = verdict->end;
}

void space_visit_custom(void (*visit)(void *block)) {
    slab_classes_visit_custom(visit);
    chunk_tables_visit_custom(visit);
    large_index_visit_custom(visit);
}

void space_start_sweep(const struct block_set *garbage) {
    slab_classes_start_sweep(garbage);
    unswept.blocks = garbage->adopted;
}

void space_unmark(void) {
    slab_classes_unmark();
    chunk_tables_unmark();
    large_index_unmark();
}

const char *space_check(size_t *unit_count) {
    const char *broken = slab_classes_check(unit_count);
    return broken ? broken : chunk_tables_check();
}
