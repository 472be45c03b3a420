/* One marker: a bounded stack of small blocks to scan, and the loop that scans them.
 *
 * Markers race for a block with relaxed loads and stores. The worst outcome is that two of them scan it. */
#pragma once

#include "gc/mark/atlas.h"
#include "gc/mark/pool.h"
#include "gc/mark/sieve.h"
#include "os/helper.h"

/* Words scanned at a time. Each may become an entry, so half of the smallest stack has room for them all. */
#define BATCH_WORDS_MAX 384
#define MARK_STACK_MIN (2 * BATCH_WORDS_MAX)

/* The block that a word points into, if a slab of the atlas has it. */
struct suspect {
    block_state *state;
    mark_entry entry;
};

struct CACHE_ALIGNED marker {
    struct atlas atlas;
    const struct scratch *holes; /* a range set of what cannot be read */
    mark_entry *bottom;
    mark_entry *top;
    mark_entry *limit;
    size_t marked_bytes;
    struct sieve sieve;
    void (*scan_custom)(void *block);
    struct helper helper;
    uintptr_t words[BATCH_WORDS_MAX];
    uintptr_t candidates[BATCH_WORDS_MAX]; /* the words that may be pointers */
    struct suspect suspects[BATCH_WORDS_MAX];
};

/* Marks what the words of the range point to. What those blocks point to may be left for marker_work. */
void marker_scan(struct marker *marker, struct range range);

/* Returns once no marker has any work left. */
void marker_work(struct marker *marker, bool is_helper);
