/* The collected slabs of every class: leasing their parts, and sweeping them as they are needed. */
#pragma once

#include "gc/space/collected_slab.h"
#include "gc/space/verdict.h"

struct lease {
    struct collected_slab *slab; /* null for none */
    uint64_t parts;
    uint64_t unopened; /* those of them that have not been allocated from yet */
};

/* A direct-mapped cache of the units that are collected slabs, by number. It has room for 512 MiB of them in a row.
 * An entry is set after its slab is, and cleared before its slab goes back. */
#define KNOWN_SLAB_COUNT 8192
extern HIDDEN _Atomic uint32_t known_slabs[KNOWN_SLAB_COUNT];

ALWAYS_INLINE _Atomic uint32_t *known_slab_for(const void *address) {
    return &known_slabs[((uintptr_t)address >> UNIT_SHIFT) % KNOWN_SLAB_COUNT];
}

/* With one load, and none from the address. False leaves it open. */
ALWAYS_INLINE bool is_surely_in_slab(const void *address) {
    return LOAD(known_slab_for(address)) == (uintptr_t)address >> UNIT_SHIFT;
}

/* Ends the lease, if there is one, and starts another of up to `most` parts. False if there is no room in any slab. */
bool slab_classes_renew(struct lease *lease, size_t size_class, unsigned most);
void slab_classes_end_lease(struct lease *lease);

/* Adds an empty slab. False if there is no memory. */
bool slab_classes_grow(size_t size_class);

void slab_classes_offer(struct collected_slab *slab, uint64_t parts);

void slab_classes_chain_custom(struct collected_slab *slab);

/* For a leased slab, before a CUSTOM block is taken from it. */
ALWAYS_INLINE void slab_classes_expect_custom(struct collected_slab *slab) {
    if (UNLIKELY(!LOAD(&slab->expects_custom))) slab_classes_chain_custom(slab);
}

ALWAYS_INLINE uint64_t part_with(const struct collected_slab *slab, size_t index) {
    return bit((unsigned)(index >> slab->part_shift));
}

/* For a live block whose part is offered, or has a cursor on it. */
ALWAYS_INLINE void slab_free_block(struct collected_slab *slab, size_t index, void *block) {
    PIN(block);
    __atomic_store_n(&slab->states[index], UNALLOCATED, __ATOMIC_RELEASE); /* for acquire_free_blocks */
    PIN(block);
}

/* For a block that is known to be live and in a slab. Its part is offered first: once the block is free, nothing keeps
 * its slab from going back. */
ALWAYS_INLINE void slab_classes_free(void *block) {
    struct collected_slab *slab = known_unit_at(block)->collected_slab;
    size_t index = slab_index_of(block, slab->reciprocal);
    if (UNLIKELY(!(LOAD(&slab->offered) & part_with(slab, index)))) slab_classes_offer(slab, part_with(slab, index));
    slab_free_block(slab, index, block);
}

/* Sweeps a slab, which goes back to the page heap if that empties it. False once all are swept. */
bool slab_classes_sweep_some(void);

/* Gives back the slabs that free has emptied. */
void slab_classes_release_empty(void);

/* In blocks that are neither freed nor known to be garbage. */
size_t slab_classes_live_bytes(void);

/* Visits each TYPED block, which stays readable for that long. */
void slab_classes_visit_typed(void (*visit)(void *block, void *context), void *context);

void slab_classes_visit_locks(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. */
void slab_classes_list(struct verdict *verdict, struct block_set *set, unsigned flag);
void slab_classes_start_sweep(const struct block_set *garbage);
void slab_classes_unmark(void);

/* Returns how many CUSTOM blocks there are. `visit` may be null. */
size_t slab_classes_visit_custom(void (*visit)(void *block));

const char *slab_classes_check(size_t *slab_count);
