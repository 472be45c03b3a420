/* The memory of typed blocks: a list for each size and thread, in front of the collected space. */
#pragma once

#include "gc/allocate.h"
#include "heap/base/integrity.h"
#include "typed/thread.h"
#include "typed/types.h"

/* For a new thread. It is 0 where every block has to be checked or seen. */
size_t store_list_room(void);

ALWAYS_INLINE size_t list_for(size_t size) {
    return (size - (size != 0)) / GRANULE;
}

ALWAYS_INLINE size_t listed_bytes(size_t list) {
    return (list + 2) * GRANULE;
}

ALWAYS_INLINE struct header *fill_in(void *memory, const struct pac_type *type, size_t size) {
    struct header *header = memory;
    header->size = (uint32_t)size;
    header->type = type->number;
    header->depth = 0;
    set_count(header, 1);
    return header;
}

/* These two give a zeroed block with one count, or null. For the first, `size` is at most LISTED_SIZE_MAX. The second
 * leaves `room` bytes for the block to grow into, and sets errno. */
ALWAYS_INLINE struct header *store_try_take(struct typed_thread *thread, const struct pac_type *type, size_t size) {
    struct listed_block *listed = thread->lists[list_for(size)];
    if (UNLIKELY(!listed)) {
        void *memory = thread->is_direct ? gc_try_allocate(listed_bytes(list_for(size)) - 1, ALLOCATED | TYPED) : NULL;
        return memory ? fill_in(memory, type, size) : NULL;
    }
    thread->lists[list_for(size)] = listed->next;
    listed->next = NULL;
    thread->list_room += listed_bytes(list_for(size));
    return fill_in(listed, type, size);
}

struct header *store_take(const struct pac_type *type, size_t size, size_t room);

void store_give_slowly(struct header *header);

ALWAYS_INLINE void store_free(struct header *header) {
    header->type = 0;
    slab_classes_free(header);
}

/* The block's count is 0. It is zeroed now, so that what it pointed to is not kept alive. */
ALWAYS_INLINE void store_give(struct typed_thread *thread, struct header *header) {
    size_t list = list_for(header->size);
    if (UNLIKELY(header->size > LISTED_SIZE_MAX || thread->list_room < listed_bytes(list))) {
        LIKELY(thread->is_direct && header->size <= LISTED_SIZE_MAX) ? store_free(header) : store_give_slowly(header);
        return;
    }
    for (size_t granule = 1; granule <= list; granule++) {
        __builtin_memset(header + 1 + granule, 0, GRANULE);
        PIN(header); /* or the loop becomes a call */
    }
    __builtin_memset(header, 0, 2 * GRANULE);
    ((struct listed_block *)header)->next = thread->lists[list];
    thread->lists[list] = (struct listed_block *)header;
    thread->list_room -= listed_bytes(list);
}

/* For a block that has been taken apart, whose memory goes later or by another way: it stops being counted. */
void store_retire(struct header *header);

/* Whether the block can have that size where it is, and giving it that. Bytes past its size are always zero. */
bool store_can_resize(struct header *header, size_t size);
void store_resize(struct header *header, size_t size);

/* Whether a typed block starts here. Safe on any address. */
bool store_has(const void *memory);

/* Ends the program unless this is the header of a live typed block. Returns its count. */
uint32_t store_verify(const struct header *header, enum misuse fault);

void store_empty_lists(struct typed_thread *thread);

/* Whether blocks of this size are counted in their type as they come and go. The rest are in slabs. */
bool store_tallies(size_t size);
