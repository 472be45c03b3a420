#include "managed/mark/incremental_copying.h"

#include "managed/mark/ephemeron_table.h"
#include "managed/space/filling.h"

char *evacuate(struct mutator *mutator, char *object) {
    struct pac_managed_heap *heap = mutator->heap;
    uintptr_t header = header_word(object);
    if (has_moved(header)) return moved_to(header);
    bool may_move = !(header & (PINNED | LARGE_OBJECT)) && !ephemeron_table_has_key(heap, object);
    char *copy = may_move ? filling_take(mutator, small_cells_in(header)) : NULL;
    if (!copy) {
        shade(heap, &mutator->greys, object);
        return object;
    }
    move_object(copy, object, header, other_colour(heap->black));
    return copy;
}

uintptr_t follow_if_moved(const struct pac_managed_heap *heap, slot *place) {
    uintptr_t word = LOAD_ACQUIRE(place);
    char *object = referent_of(&heap->tagging, word);
    if (!has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) || !object || !has_moved(header_word(object))) return word;
    word = with_referent(&heap->tagging, word, moved_to(header_word(object)));
    PUT(place, word);
    return word;
}

void incremental_copying_begin(struct pac_managed_heap *heap) {
    lock_acquire(&heap->lock);
    list_join(&heap->space.full, &heap->space.sparse);
    lock_release(&heap->lock);
}
