/* How a shard supplies blocks. It tries its own free memory first, which moves between slabs and chunks as either needs
 * it; then the space between live blocks; and only then grows. The caller holds no lock. */
#pragma once

#include "heap/shards/shard.h"

/* Where a thread allocates. */
struct seat {
    struct shard *shard;
    unsigned pressure; /* rises when the thread has to wait for the lock, and falls when it does not */
};

struct request {
    size_t size;
    size_t alignment;      /* a power of two, at least GRANULE */
    struct zeroes *zeroes; /* null, unless the block is going to be zeroed; then it is told what already is */
    bool may_pass_mark;    /* see footprint.h */
};

enum batch_source {
    FROM_DEPOT,
    FROM_SLABS,
    FROM_GAPS, /* the blocks are chunks, out of the space between other blocks */
};

/* About `wanted` blocks of the class, or none if the shard cannot grow. */
struct batch shard_take_batch(struct seat *seat, size_t size_class, size_t wanted, bool may_pass_mark,
                              enum batch_source *source);

/* What a batch that comes back shows. In a teardown the program is freeing a large structure. If it does so in no
 * order, or has nearly finished, the class is ebbing: each block that stays cached may be all that keeps a slab. */
struct tide {
    bool is_teardown;
    bool is_ebbing;
    uint16_t safe_count; /* of blocks that may stay cached all the same */
};

/* The batch is not empty, and goes to the shard of its first block. */
struct tide shard_give_batch(size_t size_class, struct batch batch);

/* As arena_allocate, with `size` that of the chunk, but it grows the arena if it has to. It first frees a list of
 * blocks, which may be empty. */
void *shard_allocate_chunk(struct seat *seat, struct request request, unsigned flags, struct free_block *to_free);

/* In chunks in use. Needs no lock, and may be a moment old. */
RACY_READER static inline size_t shard_chunk_bytes(const struct shard *shard) {
    return RACY_READ(shard->arena.used_bytes);
}

/* As arena_resize. It grows the arena if the chunk is at the end of a region and the units there can be had. */
bool shard_resize_chunk(struct chunk *chunk, size_t least, size_t wanted);
