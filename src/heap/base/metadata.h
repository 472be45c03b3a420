/* Memory for the heap's own records, away from every block. It is a lock-free bump allocator, so it may be used under
 * any lock and during a fork. Nothing is ever freed: its users recycle their records. */
#pragma once

#include <stddef.h>

#include "base/range.h"

/* Call once, before the first record. Without it the kernel is given no advice on huge pages. */
void metadata_allow_huge_pages(void);

/* Zeroed and aligned to a cache line, or null. */
void *metadata_allocate(size_t size);

/* Likewise, for a table of which most pages may never be touched. It begins on a 4 KiB boundary. */
void *metadata_allocate_sparse(size_t size);

void metadata_visit_pieces(range_visitor *visit, void *context);
