/* Large blocks: each is a mapping of its own, with no header, known only from the address map. */
#pragma once

#include "heap/common/layout.h"

/* Null on failure, and once there are so many mappings that more would crowd the program's own.
 * A `zeroes` that is not null also says that the block is going to be zeroed. */
void *large_allocate(size_t size, size_t alignment, struct zeroes *zeroes);

/* 0 if `block` is not a live large block. */
size_t large_usable_size(const void *block);

/* Unless `may_cache`, the address is unmapped on return. */
void large_free(void *block, bool may_cache);

/* Resizes by remapping, which may move the block but copies nothing. Null if it is unchanged. */
void *large_resize(void *block, size_t size);

/* As mallopt's M_MMAP_THRESHOLD and M_MMAP_MAX. */
void large_set_threshold(size_t size);
void large_set_count_limit(size_t count);
size_t large_threshold(void);

struct large_usage {
    size_t blocks;
    size_t bytes;
};

struct large_usage large_usage(void);

const char *large_check(void);
