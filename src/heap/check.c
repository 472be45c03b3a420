#include "heap/check.h"

#include "heap/all_locks.h"
#include "heap/large/large.h"
#include "heap/pages/pages.h"
#include "heap/small/depot.h"
#include "heap/startup.h"
#include "os/valgrind.h"

static const char *check_locked(const struct thread_cache *cache) {
    size_t slab_units = 0;
    size_t arena_units = 0;
    const char *broken = depots_check(&slab_units);
    if (!broken) broken = arenas_check(&arena_units);
    if (!broken && heap_overlay()) broken = heap_overlay()->check(&slab_units);
    if (!broken) broken = pages_check(slab_units + arena_units);
    if (!broken) broken = large_check();
    if (!broken && cache) broken = small_lists_check(&cache->small);
    if (!broken && cache) broken = quick_lists_check(&cache->quick);
    return broken;
}

const char *heap_check(void) {
    heap_start();
    memcheck_pause();
    all_locks_acquire();
    const char *broken = check_locked(this_thread.own);
    all_locks_release();
    memcheck_resume();
    return broken;
}
