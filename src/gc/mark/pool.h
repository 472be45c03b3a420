/* The work that markers share: long ranges, slabs with grey blocks, custom blocks, and entries that a busy marker has
 * parted with. */
#pragma once

#include "gc/mark/atlas.h"
#include "gc/space/collected_slab.h"

#define GIFT_MAX 128
#define CUSTOMS_MAX 32

/* One of the four. */
struct task {
    struct range range;
    struct collected_slab *grey_slab;
    size_t gift_count;
    size_t custom_count;
    void *customs[CUSTOMS_MAX];
};

/* Set while a marker has nothing to do. */
extern HIDDEN _Atomic bool pool_is_hungry;

/* Each long or custom block is added at most once, so room for all that there may be is room enough. */
bool pool_open(size_t block_count, size_t custom_count);

/* The first may grow the pool, so it is only for while there is one marker. */
bool pool_add_root(struct range range);
void pool_add_block(struct range range);

void pool_add_custom(void *block);
void pool_add_grey_slab(struct collected_slab *slab);

/* False if the last gift is still waiting. */
bool pool_give(const mark_entry *entries, size_t count);

void pool_empty(void);

/* Starts a round with one marker at work. */
void pool_start_round(void);

/* Waits for a task, and puts the entries of a gift in `entries`. False once no marker has any work left.
 * `was_working` is false only for a helper's first call. One marker takes the custom blocks. */
bool pool_take(struct task *task, mark_entry *entries, bool was_working, bool takes_customs);
