/* Walks the blocks of a stopped heap that the program has not freed. */
#pragma once

#include "base/range.h"

/* Visits each block in what roots_find has left out as the heap, in address order, or of those only the ordinary ones.
 * Returns null, or else why it cannot. */
const char *live_blocks_visit(bool only_ordinary, void (*visit)(struct range block));
