/* Finds every root outside the heap of a stopped process, with no help from the program. docs/collector.md lists them.
 * The caller has opened the process's contents. Each step returns null, or else why the roots cannot all be accounted
 * for. */
#pragma once

#include "gc/roots/reading.h"
#include "os/stop/world.h"

#define NO_MEMORY_TO_TRACE "there is no memory for the collector's own tables"

/* To reclaim, every doubt keeps a block, and ordinary large blocks are roots like any other mapping. To report, they
 * are part of the heap. A dry run has the doubts of the first, and the heap of the second. */
enum purpose { TO_RECLAIM, TO_REPORT, FOR_DRY_RUN };

const char *roots_find(const struct world *world, enum purpose purpose);

/* Between the two: leaves out all memory but that in a range set. False if memory is short. */
bool roots_confine(const struct scratch *ranges);

const char *roots_visit(const struct world *world, const struct root_visitor *visitor);

/* For a tracer that can do with only some of the areas that may hold pointers. */
const char *roots_visit_chosen(bool (*is_chosen)(const struct area *area), const struct world *world,
                               const struct root_visitor *visitor);

/* After roots_find. The first two are range sets: the zones and large blocks, and what cannot be read of those. */
const struct scratch *roots_heap(void);
const struct scratch *roots_holes(void);
const struct scratch *roots_areas(void);
