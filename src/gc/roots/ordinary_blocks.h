/* The ordinary small and medium blocks that the program has not freed are roots. Ordinary large blocks are too, but
 * are found like any other mapping. */
#pragma once

#include "os/scratch.h"

/* `holes` is a range set. Returns null, or else why not. */
const char *ordinary_blocks_mark(const struct scratch *holes);
