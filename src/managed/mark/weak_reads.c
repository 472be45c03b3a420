#include "managed/mark/weak_reads.h"

#include "managed/mark/incremental_copying.h"

/* The model's `cancel_closing`. This thread may have answered the closing handshake already, and then the collector
 * would not hear of what it shades now. Returns false if marking has ended. */
static bool keep_marking_open(struct pac_managed_heap *heap) {
    enum marking_state state = MARKING_IS_CLOSING;
    return atomic_compare_exchange_strong(&heap->marking_state, &state, MARKING_IS_OPEN) || state == MARKING_IS_OPEN;
}

/* The model's `read_ephemeron`. Before its roots are taken a thread needs no care, and after CLEARED no reachable
 * ephemeron has a white key. If marking has ended since the key looked white, it is still white: the marker could
 * have reached it only in another closing round, which this thread has not answered. */
bool ephemeron_read(struct mutator *mutator, struct ephemeron *ephemeron, uintptr_t *key, uintptr_t *value) {
    struct pac_managed_heap *heap = mutator->heap;
    *value = LOAD_ACQUIRE(&ephemeron->value);
    *key = follow_if_moved(heap, &ephemeron->key);
    if (*key == 0 && LOAD(&ephemeron->link) != HAS_ZERO_KEY) return false;
    if (mutator->phase != MARKING && mutator->phase != CLOSING) return true;

    char *object = referent_of(&mutator->tagging, *key);
    if (object && is_white(heap, object)) {
        if (!keep_marking_open(heap)) return false;
        mutator_shade_slot(mutator, &ephemeron->key);
    }
    if (mutator->inline_part.is_copying_) {
        *key = LOAD(&ephemeron->key);
        *value = forward_slot(mutator, &ephemeron->value);
    }
    return true;
}
