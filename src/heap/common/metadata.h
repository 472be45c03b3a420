/* Memory for the heap's own records, away from every block. It is never freed: its users recycle it. */
#pragma once

#include <stddef.h>

#include "base/range.h"
#include "os/lock.h"

/* Zeroed and aligned to a cache line, or null. */
void *metadata_allocate(size_t size);

/* Likewise, for a long table of which most pages may never be touched. */
void *metadata_allocate_sparse(size_t size);

/* The last lock in the order. */
void metadata_visit_lock(lock_visitor *visit, void *context);

/* The caller holds that lock. */
void metadata_visit_pieces(range_visitor *visit, void *context);
