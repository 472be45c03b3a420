/* Reads every root and every block for pointers into the quarantine. It follows no pointer: a block that only a hidden
 * one leads to counts as much as any other, and memory is read in order. */
#pragma once

#include "os/stop/world.h"

/* A trace job. It leaves its findings with the suspects. */
const char *search_for_dangling(const struct world *world, void *unused);

/* Bytes that the last search read. */
size_t search_bytes(void);
