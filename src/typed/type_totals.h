/* Counts the live blocks of each type. What other threads do meanwhile may or may not be counted. */
#pragma once

#include "pacmalloc.h"

/* With null, of all types. */
struct pac_block_stats type_totals_of(const struct pac_type *type);

/* Visits each type that has a live block. For one thread at a time. */
void type_totals_visit(void (*visit)(const struct pac_block_stats *stats));
