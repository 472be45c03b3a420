/* Counts the live blocks of each type. What other threads do meanwhile may or may not be counted. */
#pragma once

#include "pacmalloc.h"

/* With null, of all types. */
struct pac_block_stats census_of_type(const struct pac_type *type);

/* Visits each type that has a live block. For one thread at a time. */
void census_of_each_type(void (*visit)(const struct pac_block_stats *stats));
