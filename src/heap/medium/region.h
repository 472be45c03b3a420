/* Moves units between the page heap and an arena's regions. The caller holds the arena's lock. */
#pragma once

#include "heap/medium/arena.h"

/* Adds units, and returns a chained free chunk of at least `size` bytes, or null. */
struct chunk *region_grow(struct arena *arena, size_t size);

/* Adds at least `bytes` to the region that stops at `end`, if the units there are free, for a block of that size. */
void region_extend(struct arena *arena, size_t bytes, size_t block_size, char *end);

/* Cuts the whole units out of a chained free chunk, and gives them to the page heap. False if it has none. */
bool region_cut(struct arena *arena, struct chunk *chunk);

struct region_totals {
    size_t bytes;
    size_t used_bytes;
    size_t free_chunks;
};

/* Walks the region that begins at `start`, and adds it to `totals`. */
const char *region_check(const struct arena *arena, char *start, struct region_totals *totals);

bool region_owns_unit(const struct arena *arena, const void *address);
