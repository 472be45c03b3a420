/* Writes what a survey has found. Each works within its trace job. */
#pragma once

#include "os/stop/world.h"

/* Returns whether there are any. */
bool write_leaks(void);

/* For each of the stacks with the most live bytes, the way from a root to one of its blocks. */
void write_paths(const struct world *world);
