/* Reference counts of typed blocks: sharing, releasing, and taking apart what is dead. */
#pragma once

#include "gc/typed_garbage.h"
#include "typed/scopes.h"
#include "typed/store.h"

/* The count, or 0 for a block that has to be looked up: outside a slab, a freed block's header is overwritten, and its
 * memory may be unmapped. */
ALWAYS_INLINE uint32_t count_if_in_slab(const struct header *header) {
    return LIKELY(is_surely_in_slab(header)) ? LOAD(&header->count) : 0;
}

/* Whether the count is all that there is to it: the block is live, unpublished and far from saturating. */
ALWAYS_INLINE bool is_plain(uint32_t count) {
    return count - 1 < SATURATED - 2;
}

/* Ends the program unless the block is live, or is being destroyed. */
void count_verify_readable(const struct header *header);

void count_share_slowly(struct header *header);

ALWAYS_INLINE void count_share(struct header *header) {
    uint32_t count = count_if_in_slab(header);
    LIKELY(is_plain(count)) ? set_count(header, count + 1) : count_share_slowly(header);
}

bool count_drop_slowly(struct header *header);

/* Takes one count away. Returns whether it was the last, and the block is to be destroyed. */
ALWAYS_INLINE bool count_drop(struct header *header) {
    uint32_t count = count_if_in_slab(header);
    if (UNLIKELY(!is_plain(count) || LOAD(&header->debt) != 0)) return count_drop_slowly(header);
    set_count(header, count - 1);
    return count == 1;
}

/* For a block with no count, whose children have been seen to. */
ALWAYS_INLINE void count_free_dead(struct typed_thread *thread, struct header *header) {
    UNLIKELY(header->depth != 0) ? scopes_note_death(header) : store_give(thread, header);
}

/* Runs the destructor, releases the children and frees the block. */
void count_destroy(struct header *header);

ALWAYS_INLINE void count_release(struct header *header) {
    if (count_drop(header)) count_destroy(header);
}

/* As count_release, for a thread that may not be the block's. */
void count_release_from_afar(struct header *header);

/* SIZE_MAX if it is protected. */
size_t count_of(const struct header *header);

void count_protect(struct header *header);

/* False, with nothing changed, if memory is short. */
bool count_publish(struct header *header);

/* Takes apart the blocks that the collector has found unreachable: the cycles, which counts cannot free. */
void reap_now(void);

/* It runs destructors, so the caller holds no lock. */
static inline void reap_doomed(void) {
    if (UNLIKELY(doomed_are_waiting())) reap_now();
}
