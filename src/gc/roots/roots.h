/* Finds every root of a stopped process, with no help from the program. docs/collector.md lists them. */
#pragma once

#include "os/stop/world.h"

/* Begins the marking, and gives it the roots. Returns null, or else why they cannot all be accounted for. The caller
 * has opened the process's contents. */
const char *roots_mark(const struct world *world);
