/* The states of collected chunks, and the way from any address in one to its start. The chunks themselves are ordinary
 * ones, in ordinary arenas. */
#pragma once

#include "gc/space/state.h"
#include "heap/medium/chunk.h"

/* Bytes. A collected chunk's block is longer, so at most one starts in each slot of a unit. */
#define SLOT_SIZE KIB

/* Readies a state, still UNALLOCATED, for a chunk's block. No block if there is no memory. */
struct collected_block chunk_tables_enrol(void *block);

/* The collected chunk whose block starts at this address in the unit, if there is one. It may be DEAD. */
struct collected_block chunk_tables_block_at(const struct unit *unit, const void *block);

/* Takes some of the DEAD blocks, and makes them ordinary again. Returns how many: 0 once there is none. */
size_t chunk_tables_take_dead(void *blocks[UNIT_SIZE / SLOT_SIZE]);

void chunk_tables_visit_lock(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. */
struct collected_block chunk_tables_block_around(const struct unit *unit, const void *address);
size_t chunk_tables_count_blocks(void);

/* After marking: unmarked blocks become DEAD, or else, if the marks are not to be trusted, stay. */
void chunk_tables_start_sweep(void);
void chunk_tables_unmark(void);

const char *chunk_tables_check(void);
