/* Reads the options and readies the heap, at the first call or in the constructor, whichever comes first. */
#pragma once

#include "base/options.h"
#include "heap/threads/thread_cache.h"

struct heap_settings {
    struct options options;
    bool is_guarded;
    bool has_lost_threads;        /* it is the forked child of a process that had started some */
    _Atomic bool is_all_overlaid; /* every new block is the overlay's */
    _Atomic bool operators_may_be_fast;
    _Atomic uint8_t perturb_byte; /* as mallopt's M_PERTURB; 0 for off */
};

extern HIDDEN struct heap_settings settings;

void heap_start(void);

/* The calling thread's own cache, made if need be, or null. Opens or closes the fast paths to it, as the settings
 * now demand. */
struct thread_cache *heap_enter(void);

/* For an interceptor: the thread's lists, which are closed to the fast paths but are as good as ever, or no_cache. */
ALWAYS_INLINE struct thread_cache *heap_plain_cache(void) {
    return LIKELY(this_thread.own && !settings.is_guarded && !LOAD(&settings.perturb_byte)) ? this_thread.own
                                                                                            : &no_cache;
}
