/* An arena: regions of chunks with boundary tags, split to fit and coalesced when freed. It makes no system call: its
 * shard adds units and takes them away. The caller holds the shard's lock. */
#pragma once

#include "heap/pages/runs.h"
#include "heap/tiers/chains.h"

/* Bytes. A free chunk this long nearly always covers a whole page, and keeps track of what it has touched. */
#define LONG_CHUNK_MIN (8 * KIB)

/* The start of a long free chunk.
 *
 *   | header | links | node | dirty | ...may hold data... | ...clean... | footer |
 *
 * - the bytes from offset `dirty` to the footer are zero, and have not been written since the kernel gave them
 * - if that leaves a page or more dirty, the chunk is idle memory, and is on the arena's list of such chunks */
struct __attribute__((may_alias)) long_chunk {
    struct chunk header;
    uintptr_t links[2];
    struct list_node node;
    size_t dirty;
};

struct arena {
    struct shard *owner;
    size_t region_bytes;
    size_t used_bytes;        /* in chunks in use */
    size_t long_bytes;        /* in long free chunks */
    size_t clean_taken;       /* bytes handed out that were clean, since the shard last looked */
    bool may_be_sparse;       /* a long block or gap has taken clean memory since the arena last grew */
    char *last_region_end;    /* where it would best grow, if a region still ends there */
    struct list cut_runs;     /* units that the arena has no use for, for the shard to pass on */
    struct list dirty_chunks; /* least recently used first */
    struct idle dirty;
    struct chains chains;
};

/* A block whose chunk is `size` bytes, or up to a granule more; null if no free chunk fits. `size` comes from
 * chunk_size_for, and with `alignment` is at most CHUNK_MAX. `zeroes` may be null. */
void *arena_allocate(struct arena *arena, size_t size, size_t alignment, struct zeroes *zeroes);

/* The longest free chunk that arena_allocate can need. */
static inline size_t arena_room_for(size_t size, size_t alignment) {
    return alignment > GRANULE ? size + alignment + CHUNK_MIN : size;
}

/* Up to `wanted` blocks with chunks of `size` bytes, from short free chunks if there are any, as a free list. */
struct batch arena_allocate_batch(struct arena *arena, size_t size, size_t wanted);

/* The chunk's header is verified, and says that it is in use. For the second, all of its block is zero. */
void arena_free(struct arena *arena, struct chunk *chunk);
void arena_free_clean(struct arena *arena, struct chunk *chunk);

/* Makes the chunk at least `least` bytes, and `wanted` if there is room, without moving it. */
bool arena_resize(struct arena *arena, struct chunk *chunk, size_t least, size_t wanted);

/* The end of the region, if a chunk in use has at most a free one between itself and that; or else null. */
char *arena_end_after(struct chunk *chunk);

/* The free bytes at `last_region_end`, which is null afterwards if no region ends there. */
size_t arena_free_at_end(struct arena *arena);

/* Makes units part of a region, which joins its neighbours. Returns a chunk in use that covers them. */
struct chunk *arena_annex(struct arena *arena, struct run run);

/* Likewise, and frees that chunk. */
void arena_add_units(struct arena *arena, struct run run, bool is_clean);

/* Splits a chunk in use in two at `second`. Each part has at least CHUNK_MIN bytes. */
void arena_split(struct chunk *chunk, struct chunk *second);

/* The chunk that has been idle for longest of those with `wanted` dirty bytes, or failing that the dirtiest of a few.
 * Those that are passed over count as just used. The arena has an idle chunk. */
struct chunk *arena_pick_dirty(struct arena *arena, size_t wanted);
size_t arena_dirty_bytes_of(const struct chunk *chunk);

/* Takes up to `most` whole units out of the back of a free chunk, but none from its first `kept` bytes. They are of
 * KIND_NONE again. No run if it has none. */
struct run arena_cut(struct arena *arena, struct chunk *chunk, size_t kept, size_t most);

/* Cuts every whole unit out of every free chunk. */
void arena_cut_all(struct arena *arena, struct list *runs);

/* Puts a free chunk in use as it is, so that its pages can be given back without the lock. */
void arena_withdraw(struct arena *arena, struct chunk *chunk);

bool unit_starts_region(const struct unit *unit);

struct region_totals {
    size_t bytes;
    size_t used_bytes;
    size_t free_chunks;
    size_t long_bytes;
    size_t dirty_bytes;
};

/* Walks the region that begins at `start`, and adds it to `totals`. */
const char *region_check(const struct arena *arena, char *start, struct region_totals *totals);
const char *arena_check(const struct arena *arena, struct region_totals totals);
