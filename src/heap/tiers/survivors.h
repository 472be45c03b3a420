/* Turns a slab that a few survivors keep into chunks, so that the space between them can serve any size.
 *
 * A slab serves one class only. When a program's sizes drift, each slab that it leaves behind would be stranded by one
 * live block, which is the known weakness of size classes. Here each run of survivors that lie close together is
 * wrapped in a chunk, a group, and the gaps become free chunks of the arena. Nothing moves:
 *
 *   | header | survivor | survivor | header | free chunk ... | header | survivor | header | free chunk ...
 *
 * - the unit is of KIND_CHUNKS, and is hidden from the window, so that free asks whether a block is a survivor
 * - while it has any, `survivor_class` is their class and `out_count` their number
 * - its bitmap has a bit for each survivor, and after those, a bit for each block that begins a group
 * - a group is freed with the last of its survivors
 *
 * The caller holds the shard's lock, except where it says otherwise. */
#pragma once

#include "heap/tiers/arena.h"
#include "heap/tiers/slab.h"

/* The slab has some blocks out, and some not. */
void survivors_make(struct slabs *slabs, struct arena *arena, struct unit *slab);

/* For a block that is out, in a unit of KIND_CHUNKS: its class if it is a survivor, or else 0. Needs no lock. */
size_t survivor_class_of(const struct unit *unit, const void *block);

void survivor_free(struct arena *arena, struct unit *unit, const void *block);

/* How many 4 KiB pages among a slab's carved blocks have no block out. */
size_t slab_count_free_pages(const struct unit *slab);

const char *survivors_check(const struct unit *unit);
