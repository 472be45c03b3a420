/* The blocks that were in quarantine when the world stopped, and which of them a word has been seen to point into. */
#pragma once

#include "base/range.h"

/* False if memory is short. */
bool suspects_gather(void);

/* Any number of helpers may call at once. The range is readable. */
void suspects_scan(struct range range);

/* Frees those that nothing points into, while the program goes on. Returns the bytes of the rest. */
size_t suspects_release(void);
