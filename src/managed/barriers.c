/* A mutator's lock is taken here only so that no other thread forks in the middle of a long change. */
#include "managed/barriers.h"

#include "managed/mark/incremental_copying.h"
#include "managed/mark/weak_reads.h"
#include "managed/young/tenure.h"

static NOINLINE void tenure_locked(struct mutator *mutator, char *object, uintptr_t state) {
    mutator_lock(mutator);
    tenure(mutator, object, state);
    mutator_unlock(mutator);
}

/* A slot that refers to a young object is in the set already. If the set is full, the value becomes old instead. */
ALWAYS_INLINE void remember(struct mutator *mutator, slot *place, char *young) {
    char *previous = referent_unless_old(&mutator->tagging, LOAD(place));
    if (previous && !is_old(header_word(previous)) && !has_moved(header_word(previous))) return;
    if (UNLIKELY(mutator->remembered_count >= REMEMBERED_ENOUGH)) {
        call_to_safepoint(mutator);
        if (mutator->remembered_count == REMEMBERED_MAX) {
            tenure_locked(mutator, young, PRIVATE);
            return;
        }
    }
    mutator->remembered[mutator->remembered_count] = place;
    atomic_signal_fence(memory_order_seq_cst);
    mutator->remembered_count++;
}

static NOINLINE void shade_for_store(struct mutator *mutator, slot *place, uintptr_t value) {
    if (mutator->inline_part.is_copying_) read_barrier(mutator, place); /* it may copy, which needs the lock */
    mutator_shade_slot(mutator, place);
    char *target = mutator->phase < MARKING ? referent_of(&mutator->tagging, value) : NULL;
    if (target) shade(mutator->heap, &mutator->greys, target);
}

/* The model's `store`. The release pairs with the acquire of pac_managed_load, and with the marker's. */
void write_barrier(struct mutator *mutator, char *object, slot *place, uintptr_t value) {
    if (UNLIKELY((header_word(object) & STATE_BITS) == SHARED)) {
        char *target = referent_of(&mutator->tagging, value);
        if (target && (header_word(target) & STATE_BITS) != SHARED) tenure_locked(mutator, target, SHARED);
    } else {
        char *target = referent_unless_old(&mutator->tagging, value);
        if (target && !is_old(header_word(target))) remember(mutator, place, target);
    }
    if (UNLIKELY(is_shading(mutator))) shade_for_store(mutator, place, value);
    PUT_RELEASE(place, value);
}

uintptr_t read_barrier(struct mutator *mutator, slot *place) {
    uintptr_t word = LOAD(place);
    if (!is_yet_to_move(mutator->heap, referent_of(&mutator->tagging, word))) return word;
    mutator_lock(mutator);
    word = forward_slot(mutator, place);
    mutator_unlock(mutator);
    return word;
}

bool read_ephemeron(struct mutator *mutator, char *ephemeron, uintptr_t *key, uintptr_t *value) {
    bool may_copy = mutator->inline_part.is_copying_;
    if (may_copy) mutator_lock(mutator);
    bool is_alive = ephemeron_read(mutator, (struct ephemeron *)(void *)ephemeron, key, value);
    if (may_copy) mutator_unlock(mutator);
    return is_alive;
}

/* One-to-one, and each bit of the result depends on all of the value's. */
static size_t spread(uint64_t value) {
    value = hash_mix(0, value);
    return hash_mix(0, value ^ value >> 32);
}

/* A thread numbers the objects that it hashes, from a random start, so its own do not collide until the bits run out.
 * Two threads may ask at once, and the first wins. */
size_t identity_hash(struct mutator *mutator, char *object) {
    uintptr_t header = header_word(object);
    if (header & LARGE_OBJECT) return spread((uintptr_t)object);
    while (header >> HASH_SHIFT == 0) {
        uintptr_t hashed = header | ++mutator->hash_count << HASH_SHIFT;
        if ((header & STATE_BITS) != SHARED) {
            PUT(header_slot(object), hashed);
        } else if (!COMPARE_EXCHANGE(header_slot(object), &header, hashed)) {
            continue;
        }
        header = hashed;
    }
    return spread(header >> HASH_SHIFT);
}

/* C code may have kept the address of a pinned object where no read barrier sees it, so that the object is still white,
 * and incremental copying would move it from under the caller. */
void set_pinned(struct mutator *mutator, char *object, bool is_pinned) {
    if (mutator->inline_part.is_copying_) shade(mutator->heap, &mutator->greys, object);
    if (is_pinned) {
        FETCH_OR(header_slot(object), PINNED);
    } else {
        atomic_fetch_and_explicit(header_slot(object), ~(uintptr_t)PINNED, memory_order_relaxed);
    }
}
