/* The general paths: right for any call, on any thread, in any mode, and so the last stop of every miss. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void *general_allocate(size_t size, size_t alignment, bool zeroed);

/* For these three, `block` is not null, and for the second `size` is not zero. */
void general_free(void *block);
__attribute__((nonnull)) void *general_reallocate(void *block, size_t size);
size_t general_usable_size(void *block);

/* For an ordinary block that the interceptor has seen already, or need not see. */
void *general_allocate_unseen(size_t size, size_t alignment, bool zeroed);
__attribute__((nonnull)) void *general_reallocate_unseen(void *block, size_t size);
