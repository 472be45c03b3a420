/* A shard: a whole small heap behind one lock, with its own slabs, depot, arena, cached mappings and addresses. It is
 * what jemalloc and glibc call an arena. Each thread has one to itself for as long as there are enough, so threads that
 * share no block meet at no lock. A block goes back to the shard that it came from, whichever thread frees it.
 *
 * This file takes blocks back, and gives idle memory up; supply.h hands blocks out. No system call runs under the lock.
 */
#pragma once

#include "heap/pages/pages.h"
#include "heap/shards/budget.h"
#include "heap/tiers/arena.h"
#include "heap/tiers/depot.h"
#include "heap/tiers/mapping_cache.h"
#include "heap/tiers/slab.h"

/* Its idle memory is its waiting batches, its empty slabs, the dirty part of its long free chunks and its cached
 * mappings. That is at most its loan and a little more, except while some thread is giving the excess back. */
struct CACHE_ALIGNED shard {
    struct lock lock;
    struct loan loan;
    size_t most_idle;  /* bytes, since the last timed sweep */
    size_t ebb;        /* bytes of small blocks given lately, less a multiple of those taken */
    bool is_shedding;  /* it has passed its loan during this ebb */
    bool is_inherited; /* by fork, and it has not passed its loan since. Writing to its slabs would copy shared pages */
    bool has_grown;    /* since the last timed sweep */
    unsigned growers;  /* threads that have dropped the lock to fetch units */
    struct page_source for_slabs;
    struct page_source for_chunks;

    /* These need no lock. */
    _Atomic size_t all_loans; /* its own and its threads' */
    _Atomic size_t large_blocks;
    _Atomic size_t large_bytes;
    _Atomic size_t large_mapped; /* bytes, since the loan last counted them as retaken */

    /* The seating lock guards these; see seating.h. */
    struct shard *_Atomic next;
    _Atomic unsigned population;

    struct mapping_cache mappings;
    struct depot depot;
    struct slabs slabs;
    struct arena arena;
};

/* A visit to a shard, with its lock held. */
struct visit {
    struct shard *shard;
    struct free_block *strays; /* blocks that have turned out to be other shards' */
};

struct visit shard_enter(struct shard *shard);

/* Unlocks, gives back what is idle beyond the loan, and takes the strays home. */
void shard_leave(struct visit visit);

/* Batches, slabs or chunks dealt with in one hold of the lock. */
#define STEPS_MAX 64

/* For a small block or a chunk's, which is out. */
struct shard *shard_of_block(const void *block);

/* Puts the blocks of a free list back in their slabs or the arena, or among the strays. */
void shard_put_back(struct visit *visit, struct free_block *first);

/* Does that with a waiting batch. False if there is none. */
bool shard_dissolve_a_batch(struct visit *visit);

/* For the rest, the caller holds no lock. */

/* The chunk's header is verified, and says that it is in use. */
void shard_free_chunk(struct chunk *chunk);

/* Puts each block of a free list back in its slab or arena, whichever shard's that is. */
void shard_free_list(struct free_block *first);

/* A tracked chunk may be neither freed nor resized. */
void shard_set_tracked(struct chunk *chunk, bool tracked);

/* For a mode that has to find each small block in a slab. There is no way back. */
void shards_keep_small_blocks_in_slabs(void);

/* Whether a shard with this much space between its blocks may use survivors.h. */
bool slabs_may_turn_into_chunks(size_t stranded_bytes);

/* Repays the part of the loan that is not in use just now. */
void shard_repay(struct shard *shard);

enum sweep {
    SWEEP_FOR_PEAK, /* what has been idle since the last sweep; whole units stay dirty, for others to take */
    SWEEP_BY_TIME,  /* the same, but all to the kernel, and the loan shrinks to what has been used of it */
    SWEEP_ALL,
};

/* These return the bytes that went to the kernel. */
size_t shard_sweep(struct shard *shard, enum sweep sweep);
size_t shard_make_way(struct shard *shard, size_t bytes);
