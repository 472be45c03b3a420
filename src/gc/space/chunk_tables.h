/* The states of collected chunks, and the way from any address in one to its start. The chunks themselves are ordinary
 * ones, in ordinary arenas. */
#pragma once

#include "gc/space/state.h"
#include "gc/space/verdict.h"
#include "heap/tiers/chunk.h"

/* Bytes. A collected chunk's block is longer, so at most one starts in each slot of a unit. */
#define SLOT_SIZE KIB

/* Readies a state, still UNALLOCATED, for a chunk's block. No block if there is no memory. */
struct collected_block chunk_tables_enrol(void *block);

/* The collected chunk whose block starts at this address in the unit, if there is one.  */
struct collected_block chunk_tables_block_at(const struct unit *unit, const void *block);

void chunk_tables_visit_lock(lock_visitor *visit, void *context);

/* For the rest, the caller holds every lock. */
struct collected_block chunk_tables_block_around(const struct unit *unit, const void *address);

/* True only if the address, in the table's unit, leads to nothing that is still to be marked. It reads no header. */
bool chunk_table_has_marked(const struct chunk_table *table, const void *address);

size_t chunk_tables_count_blocks(void);

void chunk_tables_list(struct verdict *verdict, unsigned flag);
void chunk_tables_visit_custom(void (*visit)(void *block));
void chunk_tables_unmark(void);

const char *chunk_tables_check(void);
