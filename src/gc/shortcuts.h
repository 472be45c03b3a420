/* The fast paths of gc=collect: malloc, free and realloc of small blocks, where they need no lock. */
#pragma once

#include "heap/modes/modes.h"

/* Not for checks=full. */
extern HIDDEN const struct shortcuts collector_shortcuts;
