/* Large blocks: each is a mapping of its own, with no header, known only from the address map. A freed one waits in its
 * shard's cache of mappings, and realloc moves pages instead of copying them. */
#pragma once

#include "heap/shards/supply.h"

/* Whether a request is one for a large block. It is not once there are so many that more mappings would crowd the
 * program's own, unless it is too long for a chunk. */
bool large_suits(size_t size, size_t alignment);

/* Null on failure. */
void *large_allocate(struct shard *shard, struct request request);

/* For any size. It takes no lock, and so never reuses memory. Nor does freeing such a block take one. */
void *large_allocate_without_locks(size_t size, size_t alignment);
bool large_needs_no_lock(const void *block);

/* 0 if `block` is not a live large block. */
size_t large_usable_size(const void *block);

/* Unless `may_cache`, the address is unmapped on return. */
void large_free(void *block, bool may_cache);

/* Resizes by remapping, which may move the block but copies nothing. Null if it is unchanged. */
void *large_resize(void *block, size_t size, bool may_pass_mark);

/* Whether glibc would map a block of this size for it alone, and unmap it when it is freed. Programs count on that to
 * undo their madvise and mlock, so the pages of such a block are not passed on here either. As in glibc, freeing one
 * of up to 32 MiB ends this for its size and below, so that a loop pays once; unless mallopt has fixed the size. */
bool large_is_for_one_use(size_t size);
void large_note_one_use_freed(size_t size);

/* Call before the first large block that a tracer will look at. Each then starts on a page, in a stretch of addresses
 * that stale words are unlikely to point into. */
void large_place_for_tracing(void);

/* As mallopt's M_MMAP_THRESHOLD and M_MMAP_MAX. */
void large_set_threshold(size_t size);
void large_set_count_limit(size_t count);

struct large_usage {
    size_t blocks;
    size_t bytes;
};

struct large_usage large_usage(void);

/* The caller holds every lock. */
void large_visit_cached(range_visitor *visit, void *context);
const char *large_check(size_t *mapped_bytes);
