/* Every live block of a heap that holds still, by address, with room for what a search learns of each. */
#pragma once

#include "base/range.h"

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

/* After roots_find. Returns null, or else why not. */
const char *block_table_build(void);

uint32_t block_table_count(void);
struct surveyed_block *block_table_first(void);

/* The number of the block that holds the address, or NO_BLOCK. */
uint32_t block_table_find(uintptr_t address);

/* Gives its memory back. */
void block_table_drop(void);
