/* Witnesses: collected blocks that a test can watch without keeping them alive. */
#pragma once

#include "base/compiler.h"
#include "pacmalloc.h"
#include "support/blocks.h"

/* Through the API alone, then for an unmodified program with each way of stopping threads. */
#define TEST_IN_GC_MODES(name) TEST_WITH(name, "", "gc=collect", "gc=collect,stop=signal")
#define TEST_WITH_EACH_STOP(name) TEST_WITH(name, "gc=collect", "gc=collect,stop=signal")

#define HIDDEN_ADDRESS(pointer) (~(uintptr_t)(pointer))
#define REVEALED(hidden) ((char *)~(hidden))

struct witness {
    uintptr_t hidden;
    size_t size;
    struct pac_gc_weak *weak;
};

/* Unless a test sets this, gc_concurrent=1 has to mean that each verified collection is concurrent. */
extern bool snapshots_may_fail;

bool has_option(const char *option);

/* malloc under gc=collect, and otherwise pac_gc_malloc. */
void *collected_block(size_t size);

/* Nothing points to its block, and no collection starts before the next call of collect_cleanly. */
struct witness witness_make(size_t size);

bool witness_is_alive(struct witness witness);

/* Wipes the stack below the caller, where stale pointers would lie in wait for later frames. */
void wipe_stack(void);

/* Collects, and requires that this really reclaimed garbage of each size, and left the heap consistent. */
void collect_and_verify(void);

/* What a search leaves in the quarantine. */
static inline size_t quarantined_bytes(void) {
    wipe_stack();
    pac_gc_collect();
    pac_trim();
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    return stats.cached_bytes;
}

ALWAYS_INLINE void collect_cleanly(void) {
    wipe_stack();
    collect_and_verify();
}

/* For blocks of each tier: `hold` must keep the block alive, and after `hold` of no block it must be reclaimed. The
 * second shows that the first was no accident. A hidden address of ~0 is no block. */
void check_root(void (*hold)(uintptr_t hidden, size_t size));

struct pac_gc_stats gc_stats(void);
