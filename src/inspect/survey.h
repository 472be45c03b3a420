/* Gives every live block its fate: reached from a root, and by which word, or lost. It frees nothing.
 *
 * It is a breadth-first mark over a table of the blocks, apart from the collector's, which keeps no paths and knows
 * only its own blocks. As in valgrind, a lost block is lost directly unless another lost block leads to it, and a cycle
 * has one such. A dry run has no use for that difference, and its lost blocks stay UNSEEN. */
#pragma once

#include "gc/roots/roots.h"
#include "os/stop/world.h"

#define NO_BLOCK UINT32_MAX

enum block_fate { UNSEEN, REACHED, LOST_DIRECTLY, LOST_INDIRECTLY };

struct surveyed_block {
    struct range range;

    /* If reached, the address of the word that first led to it, or an origin that is no address. If lost indirectly,
     * the number of a block that was lost directly when it led to it. */
    uintptr_t source;
    uint32_t next_in_queue;
    uint8_t fate;
};

/* The blocks that are taken for roots: those for which the first is true, and those that the second, unless it is null,
 * gives an address in. */
struct exemptions {
    bool (*includes)(const void *block);
    void (*visit_more)(void (*visit)(uintptr_t address));
};

/* Within a trace job. Returns null, or else why not. */
const char *survey_run(const struct world *world, enum purpose purpose, struct exemptions exemptions);

/* Every live block that the last survey has found, by address. */
struct surveyed_block *survey_blocks(void);
uint32_t survey_block_count(void);

/* The number of the block that holds the address, or NO_BLOCK. */
uint32_t survey_find_block(uintptr_t address);

/* Forgets the blocks, and gives their table's memory back. */
void survey_drop(void);

/* For a block that is lost indirectly: one that is lost directly, and leads to it. */
struct surveyed_block *survey_leader_of(struct surveyed_block *block);

/* Memory that the program declares to be a root, whatever it is. The caller holds every lock. The first is false if
 * memory is short, and the second if that very region has not been added. */
bool survey_add_region(struct range region);
bool survey_remove_region(struct range region);
