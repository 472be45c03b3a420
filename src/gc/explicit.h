/* free, realloc and malloc_usable_size on collected blocks. Each returns false, and does nothing, for any other. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool gc_free(void *block);
bool gc_reallocate(void *block, size_t size, void **result);
bool gc_usable_size(void *block, size_t *result);
