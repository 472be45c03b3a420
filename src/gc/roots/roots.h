/* Finds every root outside the heap of a stopped process, with no help from the program. docs/collector.md lists them.
 * The caller has opened the process's contents. Each step returns null, or else why the roots cannot all be accounted
 * for. */
#pragma once

#include "gc/roots/reading.h"
#include "os/stop/world.h"

#define NO_MEMORY_TO_TRACE "there is no memory for the collector's own tables"

/* A large block that is not left out with the heap is a root, like any other mapping. */
enum large_blocks { COLLECTED_LARGE_BLOCKS, ALL_LARGE_BLOCKS };

const char *roots_find(const struct world *world, enum large_blocks left_out);
const char *roots_visit(const struct world *world, const struct root_visitor *visitor);

/* After roots_find. The first two are range sets: the zones and large blocks, and what cannot be read of those. */
const struct scratch *roots_heap(void);
const struct scratch *roots_holes(void);
const struct scratch *roots_areas(void);
