/* Decides which memory gets huge pages. They make faults and TLB misses rare, but cost 2 MiB for one touched byte. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void huge_pages_allow(bool allowed);
bool huge_pages_allowed(void);

/* Whether fresh memory taken for a block of this size should be huge. */
bool huge_pages_suit(size_t block_size);

/* Call for each block that was given fresh memory. */
void huge_pages_note_block(const void *block, size_t size);
