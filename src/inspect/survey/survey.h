/* Gives every live block its fate: reached from a root, and by which word, or lost. It frees nothing.
 *
 * As in valgrind, a lost block is lost directly unless another lost block leads to it, and a cycle has one such. A
 * dry run has no use for that difference, and its lost blocks stay UNSEEN. */
#pragma once

#include "gc/roots/roots.h"
#include "inspect/survey/block_table.h"
#include "os/stop/world.h"

/* The blocks that are taken for roots: those for which the first is true, and those that the second, unless it is null,
 * gives an address in. */
struct exemptions {
    bool (*includes)(const void *block);
    void (*visit_more)(void (*visit)(uintptr_t address));
};

/* Within a trace job. Fills the block table. Returns null, or else why not. */
const char *survey(const struct world *world, enum purpose purpose, struct exemptions exemptions);

/* For a block that is lost indirectly: one that is lost directly, and leads to it. */
struct surveyed_block *survey_leader_of(struct surveyed_block *block);

/* Memory that the program declares to be a root, whatever it is. The caller holds every lock. The first is false if
 * memory is short, and the second if that very region has not been added. */
bool survey_add_region(struct range region);
bool survey_remove_region(struct range region);
