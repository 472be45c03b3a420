/* Bugs for the stress to commit on purpose, to prove that a checker sees pacmalloc's blocks. */
#pragma once

#include "support/model.h"

/* Commits the bug once in a block of each tier. Exits if there is no bug of that name. */
void plant_bug(const char *name, const struct heap_calls *calls);
