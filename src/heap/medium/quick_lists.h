/* One thread's lists of recently freed chunks, in front of the arenas. To its arena such a chunk is still in use, so
 * it has not merged. Only the owning thread writes here. */
#pragma once

#include "heap/medium/arenas.h"

/* Bytes. Beside touching a longer block, a visit to the arena costs nothing. */
#define QUICK_CHUNK_MAX (32 * KIB)

/* 16 lists to each doubling of the size. */
#define QUICK_PRECISION 4
#define QUICK_LIST_COUNT 130 /* the last is always empty */

#define RECENT_MISS_BITS 3

/* - every chunk on list n has a size in bin n, and its block is a valid free block
 * - their sizes add up to `bytes`, which is at most `capacity` */
struct quick_lists {
    size_t bytes;
    size_t capacity;
    size_t spilled_since_miss; /* bytes */
    struct seat seat;
    uint16_t recent_misses[1 << RECENT_MISS_BITS]; /* chunk sizes, by hash */
    struct batch outgoing; /* chunks of other arenas, saved up to share the cost of their locks */
    size_t outgoing_bytes;
    struct free_block *heads[QUICK_LIST_COUNT];
    uint8_t counts[QUICK_LIST_COUNT];
    bool was_used[QUICK_LIST_COUNT]; /* since the last sweep */
};

/* Chunks. Past this depth a list seldom empties, and the bytes serve other lists better. */
#define QUICK_DEPTH_MAX 32

ALWAYS_INLINE unsigned quick_list_for(size_t size) {
    return geometric_bin(size / GRANULE, QUICK_PRECISION);
}

/* A block whose chunk has at least `size` bytes, at most QUICK_CHUNK_MAX, or null. A chunk on the size's own list may
 * be too short, while one on the next list never is. */
ALWAYS_INLINE void *quick_lists_take(struct quick_lists *quick, size_t size, size_t alignment) {
    unsigned list = quick_list_for(size);
    struct free_block *block = quick->heads[list];
    if (!block || chunk_size(chunk_of(block)) < size) block = quick->heads[++list];
    if (!block || (alignment > GRANULE && !is_aligned(block, alignment))) return NULL;
    quick->bytes -= chunk_size(chunk_of(block));
    quick->counts[list]--;
    quick->was_used[list] = true;
    return free_list_pop(&quick->heads[list]);
}

ALWAYS_INLINE void quick_lists_push(struct quick_lists *quick, unsigned list, struct chunk *chunk) {
    quick->bytes += chunk_size(chunk);
    quick->counts[list]++;
    free_list_push(&quick->heads[list], block_of(chunk));
}

/* False if there is no room. The chunk's header is verified. Its neighbour's is another cache line, and as in glibc, is
 * left until later for a size that would usually be a small block. */
ALWAYS_INLINE bool quick_lists_put(struct quick_lists *quick, struct chunk *chunk) {
    size_t size = chunk_size(chunk);
    if (size > QUICK_CHUNK_MAX || quick->bytes + size > quick->capacity) return false;
    unsigned list = quick_list_for(size);
    if (quick->counts[list] == QUICK_DEPTH_MAX) return false;
    if (size > chunk_size_for(SMALL_MAX) && !neighbours_look_intact(chunk)) return false;
    quick_lists_push(quick, list, chunk);
    return true;
}

/* What to do when those two fail. */
void *quick_lists_miss(struct quick_lists *quick, size_t size, size_t alignment, struct zeroes *zeroes);
void quick_lists_spill(struct quick_lists *quick, struct chunk *chunk);

/* Empties a list if nothing has been taken from it since the last sweep. */
void quick_lists_sweep(struct quick_lists *quick, unsigned list);

void quick_lists_flush(struct quick_lists *quick);

/* Any thread may ask, and gets a figure that may be a moment old. */
size_t quick_lists_bytes(const struct quick_lists *quick);

const char *quick_lists_check(const struct quick_lists *quick);
