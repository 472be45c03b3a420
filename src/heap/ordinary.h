/* The paths of ordinary blocks, those of no overlay: right on any thread and in any mode. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void *ordinary_allocate(size_t size, size_t alignment, bool zeroed);

/* For these three, `block` is not null, and for the second `size` is not zero. */
void ordinary_free(void *block);
__attribute__((nonnull)) void *ordinary_reallocate(void *block, size_t size);
size_t ordinary_usable_size(void *block);

/* Shrinking never fails: a block with nowhere to move keeps its memory, and only its guard moves. Returns the block. */
void *ordinary_shrink_in_place(void *block, size_t size);
