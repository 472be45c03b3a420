/* A thread cache: one thread's free lists, in front of its shard.
 *
 * Small blocks are on a LIFO list for each size class, as in PAC, and move to and from the shard in batches. Freed
 * chunks wait in bins by size; to their arena they are still in use, so they have not coalesced. A list grows when it
 * misses, out of a loan from the budget, and shrinks when it is not used.
 *
 * One thread at a time works on a cache: its owner, or one that has claimed it as threads.h describes. */
#pragma once

#include <float.h>

#include "heap/shards/supply.h"

/* All of a list that the fast paths touch. A zeroed one makes both of them miss. */
struct block_list {
    struct free_block *head;
    int32_t room;        /* for this many more blocks */
    uint32_t reciprocal; /* class_reciprocal */
};

/* The rest of a list's state. The list holds `limit - room` blocks. */
struct list_reserve {
    struct free_block *spare; /* a second batch, so that hovering at the limit does not go to the shard */
    uint16_t spare_count;
    uint16_t limit;
    int16_t room_at_sweep;
    uint8_t requests;  /* until the class is no longer cold */
    bool was_used : 1; /* it has missed or overflowed since the last sweep */
    bool has_overflowed : 1;
    bool is_ebbing : 1;
};

/* Bytes, of the longest chunk that is cached. */
#define BINNED_CHUNK_MAX (LARGE_MIN + 4 * KIB)
#define BINNED_CHUNK_MIN (SMALL_MAX + GRANULE)

/* 16 bins to each doubling, from 1 KiB to 4 MiB. The last is always empty. */
#define BIN_PRECISION 4
#define BIN_COUNT 194

struct chunk_bin {
    struct free_block *head;
    uint32_t largest; /* of the chunk sizes asked for since the bin has been reusing chunks, or 0 */
    uint32_t spilled; /* chunks that found no room, less the misses since */
};

/* The fast paths compare with these, so that zero closes them at no cost. */
struct gate {
    _Atomic size_t small_max;
    _Atomic size_t window_size;
};

enum entrance {
    FOR_MALLOC,
    FOR_OPERATORS, /* C++'s new and delete */
    FOR_MODES,     /* a mode that has seen the call, and passes it on */
    ENTRANCE_COUNT,
};

#define MODE_COUNT 3

/* - `lists` is indexed by the kinds that the window shows; those of KIND_NONE and KIND_CHUNKS stay zeroed
 * - the chunks in the bins add up to `chunk_capacity - chunk_room`
 * - `committed` is that capacity and what the lists can hold */
struct thread_cache {
    struct block_list lists[KIND_CHUNKS + 1];
    CACHE_ALIGNED _Atomic bool is_busy; /* this and the next two: see threads.h */
    _Atomic uint8_t claim;
    _Atomic uint32_t calls_in_progress;
    uint64_t classes_of_chunks; /* a bit for each class, from 1, whose last refill was of chunks */
    struct gate gates[ENTRANCE_COUNT];

    struct chunk_bin *bins;                   /* shared and empty until the thread has used a few chunks */
    uint64_t bins_in_use[BIN_COUNT / 64 + 1]; /* a bit for each that has a chunk, and for some that have not */
    size_t chunk_room;
    size_t most_chunk_room; /* since the last sweep */
    size_t chunk_capacity;
    void *stand_in; /* compared, never followed */
    size_t earned_slack;
    struct batch outgoing; /* blocks of other shards, saved up to share the cost of their locks */
    size_t outgoing_bytes;

    struct seat seat;
    struct loan loan;
    size_t committed;
    size_t torn_down; /* bytes of teardowns that other threads have a part in, since reclaim.h last heard of them */
    uint32_t slow_calls;
    uint32_t chunks_without_bins;
    size_t allowance; /* bytes that the thread may allocate unseen by a mode that samples */
    void *mode_states[MODE_COUNT];

    struct thread_cache *_Atomic next; /* from here to `reserves` is for threads.c */
    struct thread_cache *next_in_set;
    uintptr_t owner;
    size_t window_seen;       /* its size when the gates were opened */
    _Atomic bool is_stripped; /* it has been emptied since its owner's last call */
    _Atomic bool owes_sweep;

    struct list_reserve reserves[CLASS_COUNT];
};

_Static_assert(offsetof(struct thread_cache, bins) - offsetof(struct thread_cache, is_busy) <= CACHE_LINE,
               "the fast paths find all the gates in one line");

/* The list must not be empty. The next block's link is read by the next call, and may have left the cache. */
ALWAYS_INLINE void *block_list_pop(struct block_list *list) {
    struct free_block *head = list->head;
    void *block = free_list_pop(&head);
    __builtin_prefetch(head);
    list->head = head;
    list->room++;
    return block;
}

/* False if the list is full. */
ALWAYS_INLINE bool block_list_push(struct block_list *list, void *block) {
    if (UNLIKELY(--list->room < 0)) {
        list->room = 0;
        return false;
    }
    free_list_push(&list->head, block);
    return true;
}

/* A float's exponent and first bits are a geometric bin. Some processors take far longer over a bit scan. */
ALWAYS_INLINE size_t float_bin(size_t size) {
    union {
        float value;
        uint32_t bits;
    } number = {(float)(int32_t)size};
    return number.bits >> (FLT_MANT_DIG - 1 - BIN_PRECISION);
}

/* For a binned size, which a float holds exactly. */
ALWAYS_INLINE size_t bin_index(size_t size) {
    return float_bin(size) - float_bin(SMALL_MAX);
}

ALWAYS_INLINE bool is_binned_size(size_t size) {
    return size - BINNED_CHUNK_MIN <= BINNED_CHUNK_MAX - BINNED_CHUNK_MIN;
}

/* The bin must not be empty. A block with no cookie has been written to since it was freed, or is on the list twice. */
ALWAYS_INLINE void *bin_pop(struct thread_cache *cache, struct chunk_bin *bin) {
    if (UNLIKELY(!has_cookie(bin->head))) report_misuse(BROKEN_LINK, bin->head);
    cache->chunk_room += chunk_size(verified(chunk_of(bin->head)));
    cache->most_chunk_room = max_size(cache->most_chunk_room, cache->chunk_room);
    return free_list_pop(&bin->head);
}

/* A block whose chunk has at least `size` bytes, or null. The size is a binned one. A chunk in its own bin may be too
 * short, while one in the next never is. */
ALWAYS_INLINE void *cache_take_chunk(struct thread_cache *cache, size_t size, size_t alignment) {
    struct chunk_bin *bin = &cache->bins[bin_index(size)];
    if (UNLIKELY(!bin->head || chunk_size(chunk_of(bin->head)) < size) && !(++bin)->head) return NULL;
    if (alignment > GRANULE && !is_aligned(bin->head, alignment)) return NULL;
    return bin_pop(cache, bin);
}

/* Bytes. A program that uses one long buffer at a time, of any size, is best served by the same memory each time, as
 * that is in the processor's caches. So from this size up, the longest chunk in the bins may stand in for a shorter
 * one. Only one is out at a time, which bounds the waste. Null if there is none. */
#define STAND_IN_MIN (64 * KIB)
void *cache_take_stand_in(struct thread_cache *cache, size_t size);

/* False if there is no room. The chunk's header is verified, and has no flag. Its neighbour's is another cache line,
 * and as in glibc, is left until later for a size that would usually be a small block. */
ALWAYS_INLINE bool cache_put_chunk(struct thread_cache *cache, struct chunk *chunk) {
    size_t size = chunk_size(chunk);
    if (UNLIKELY(block_of(chunk) == cache->stand_in)) cache->stand_in = NULL;
    if (UNLIKELY(size <= BINNED_CHUNK_MIN)) {
        size_t size_class = size / GRANULE - 1;
        if (cache->classes_of_chunks & class_bit(size_class))
            return block_list_push(&cache->lists[size_class], block_of(chunk));
    }
    if (UNLIKELY(size > cache->chunk_room || !is_binned_size(size) || !neighbours_look_intact(chunk))) return false;
    cache->chunk_room -= size;
    size_t index = bin_index(size);
    cache->bins_in_use[index / 64] |= bit(index % 64);
    free_list_push(&cache->bins[index].head, block_of(chunk));
    return true;
}

/* The cache is zeroed. */
void cache_set_up(struct thread_cache *cache);

/* Null if the request is better served as a chunk, or if there is no memory; `is_cold` tells which. */
void *cache_allocate_small(struct thread_cache *cache, size_t size_class, bool may_pass_mark, bool *is_cold);
void cache_free_small(struct thread_cache *cache, size_t size_class, void *block);

/* As shard_allocate_chunk and shard_free_chunk. */
void *cache_allocate_chunk(struct thread_cache *cache, struct request request, unsigned flags);
void cache_free_chunk(struct thread_cache *cache, struct chunk *chunk);

/* SWEEP_ALL empties the cache. The others empty what has not been used since the last sweep; and before a peak, all
 * the bins too, as their chunks may coalesce into the one that is wanted. */
void cache_sweep(struct thread_cache *cache, enum sweep sweep);

/* Any thread may ask, and gets figures that may be a moment old. */
size_t cache_count_small(const struct thread_cache *cache, size_t size_class);
size_t cache_chunk_bytes(const struct thread_cache *cache);

/* The caller holds every lock. */
const char *cache_check(const struct thread_cache *cache);
