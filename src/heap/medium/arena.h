/* An arena: regions of chunks, split to fit and merged when freed. The caller holds its lock. */
#pragma once

#include "heap/medium/chains.h"
#include "os/lock.h"

struct CACHE_ALIGNED arena {
    struct lock lock;
    uint8_t number;
    size_t region_bytes;
    size_t used_bytes;     /* in chunks in use */
    size_t bonus;          /* free bytes that it has learnt to keep */
    size_t cut_in_a_row;   /* bytes given to the page heap since it last grew */
    char *last_region_end; /* where it would best grow, if a region still ends there */
    struct zeroes fresh;   /* inside one free chunk, clear of its tags, and untouched since the kernel gave it */
    struct chains chains;
};

/* A block whose chunk is `size` bytes, or up to a granule more; null if the arena cannot grow.
 * `size` comes from chunk_size_for, and with `alignment` is at most CHUNK_MAX. `zeroes` may be null. */
void *arena_allocate(struct arena *arena, size_t size, size_t alignment, struct zeroes *zeroes);

/* Carves up to `most` more chunks of the same size from the free chunk that follows `chunk`, if there is one, and
 * returns how many. They follow each other, and are in use. */
size_t arena_carve_after(struct arena *arena, struct chunk *chunk, size_t most);

/* The chunk's header is verified, and says that it is in use. */
void arena_free(struct arena *arena, struct chunk *chunk);

/* Makes the chunk at least `least` bytes, and `wanted` if there is room, without moving it. */
bool arena_resize(struct arena *arena, struct chunk *chunk, size_t least, size_t wanted);

/* Gives the page heap every wholly free unit. */
void arena_give_up_units(struct arena *arena);

/* Gives the system the whole pages inside free chunks. Returns how many bytes. */
size_t arena_discard_free_pages(struct arena *arena);
