/* Which account each recorded block is charged to. Records lie beside the heap, which so keeps its usual layout, and
 * only a block's owner writes its record, or a dry run while the world is stopped. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "os/lock.h"

/* Two words, so that it travels in registers. */
struct record {
    uint32_t account;  /* 0 for no record */
    bool is_condemned; /* by a dry run */
    size_t size;       /* as asked for */
};

/* False if memory is short. */
bool block_owners_put(const void *block, struct record record);

/* Both are safe on any address. The second also erases it. */
struct record block_owners_get(const void *block);
struct record block_owners_take(const void *block);

/* Whether an exempt library has allocated the block. The caller holds every lock. */
bool block_is_exempt(const void *block);
