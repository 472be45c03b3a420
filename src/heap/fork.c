#include "heap/fork.h"

#include "heap/modes/guard.h"
#include "heap/modes/modes.h"
#include "heap/modes/trailer.h"
#include "heap/pages/huge_pages.h"
#include "heap/shards/large.h"
#include "heap/slow/settings.h"
#include "os/clock.h"
#include "os/libc_fork.h"
#include "os/memory.h"
#include "os/output.h"
#include "os/scheduler.h"

/* Once a fork has the locks, a call waits for it so many times, for so many nanoseconds each. Waits are counted, not
 * time, which also passes while the whole process is kept from running. */
#define CALL_WAITS 8
#define CALL_WAIT (5 * MILLISECOND)

/* Blocks that a thread gets during one fork with no further wait. Each is a mapping, so after these it waits once for
 * each. */
#define FREE_BLOCKS_MAX 8

/* Waits before a call fails that could not get a mapping. */
#define LAST_WAITS 200

/* Nanoseconds that a fork waits for the calls in progress, and between two looks. After that it waits for their locks.
 */
#define FORK_PATIENCE SECOND
#define FORK_POLL_PERIOD (MILLISECOND / 20)

CACHE_ALIGNED _Atomic uint32_t fork_phase;

/* Held from a fork's first handler to its last, and before all of the heap's. */
static struct lock fork_lock;

/* Blocks whose free has been put off, linked through their first words. Released by each push. */
static void *_Atomic put_off;

/* Only from here on can the fork be waiting for a caller. */
static _Atomic bool has_locks;

/* A fork that is merely slow is copying page tables, and a call to map memory returns only when that is done. */
static void outwait_copying(void) {
    void *page = os_map(NULL, os_page_size());
    if (page) os_unmap(page, os_page_size());
}

static bool wait_at_most(unsigned waits) {
    for (;;) {
        uint32_t phase = atomic_load(&fork_phase);
        if (phase % 2 == 0) return true;
        uncount_call();
        if (waits == 0) {
            if (this_thread.fork_given_up_on != phase) this_thread.blocks_during_fork = 0;
            this_thread.fork_given_up_on = phase;
            this_thread.call_depth--;
            return false;
        }
        bool counts = LOAD(&has_locks);
        os_wait(&fork_phase, phase, CALL_WAIT);
        if (counts && LOAD(&fork_phase) == phase && --waits == CALL_WAITS / 2) outwait_copying();
        if (LOAD(&fork_phase) != phase) waits = (unsigned)max_size(waits, CALL_WAITS);
        count_call_in(this_thread.cache);
    }
}

bool fork_wait(void) {
    if (this_thread.fork_given_up_on != LOAD(&fork_phase)) return wait_at_most(CALL_WAITS);
    return wait_at_most(this_thread.blocks_during_fork > FREE_BLOCKS_MAX);
}

/* The release pairs with the acquire of a fork, which looks at no_cache last. */
void slow_call_give_up_cache(void) {
    struct thread_cache *cache = this_thread.counted_in;
    if (!cache || cache == &no_cache) return;
    count_call_in(&no_cache);
    atomic_store_explicit(&cache->calls_in_progress, 0, memory_order_release);
}

bool slow_call_begin_patiently(void) {
    this_thread.call_depth++;
    count_call_in(this_thread.cache);
    return wait_at_most(LAST_WAITS);
}

void *allocate_during_fork(size_t size, size_t alignment) {
    if (size > REQUEST_MAX || alignment > REQUEST_MAX) return NULL;
    memcheck_pause();
    void *block = large_allocate_without_locks(size + GUARD_OVERHEAD, alignment);
    memcheck_resume();
    if (block && settings.is_guarded) guard_block(block, size, true);
    this_thread.blocks_during_fork += block != NULL;
    return block;
}

static void free_what_was_put_off(void) {
    for (void *block = atomic_exchange(&put_off, NULL), *next = NULL; block; block = next) {
        next = *(void **)block;
        CALL_FROM(COLLECTOR, free)(block);
    }
}

static bool has_freed_at_once(void *block) {
    memcheck_pause();
    bool needs_no_lock = large_needs_no_lock(block);
    if (needs_no_lock) {
        memcheck_block_freed(block);
        large_free(block, false);
        this_thread.blocks_during_fork -= this_thread.blocks_during_fork > 0;
    }
    memcheck_resume();
    return needs_no_lock;
}

/* A guarded block that is too short for the link is lost. If the fork has ended meanwhile, nobody else will look. */
void free_during_fork(void *block) {
    if (has_freed_at_once(block) || CALL_FROM(COLLECTOR, usable_size)(block) < sizeof(void *)) return;
    void *next = LOAD(&put_off);
    do {
        *(void **)block = next;
    } while (!atomic_compare_exchange_weak(&put_off, &next, block));
    if (atomic_load(&fork_phase) % 2 != 0 || !slow_call_begin()) return;
    free_what_was_put_off();
    slow_call_end();
}

static void await_calls_in(const struct thread_cache *cache, uint64_t deadline) {
    while (LOAD_ACQUIRE(&cache->calls_in_progress) > (this_thread.counted_in == cache) && os_nanoseconds() < deadline)
        os_sleep(FORK_POLL_PERIOD);
}

static void prepare(void) {
    this_thread.call_depth++;
    lock_acquire_atomically(&fork_lock);
    if (!all_locks_are_held()) atomic_fetch_add(&fork_phase, 1);
    if (!PROCESS_HAS_ONE_THREAD) {
        uint64_t deadline = os_nanoseconds() + FORK_PATIENCE;
        os_heavy_fence();
        for (const struct thread_cache *cache = NULL; (cache = next_cache(cache));)
            await_calls_in(cache, deadline);
        await_calls_in(&no_cache, deadline);
    }
    all_locks_acquire();
    STORE(&has_locks, true);
    huge_pages_note_fork();
}

static void resume(void) {
    all_locks_release();
    STORE(&has_locks, all_locks_are_held());
    if (!all_locks_are_held()) atomic_fetch_add(&fork_phase, 1);
    if (!PROCESS_HAS_ONE_THREAD) os_wake_all(&fork_phase);
    lock_release_atomically(&fork_lock);
    this_thread.call_depth--;
    if (!atomic_load(&put_off) || !slow_call_begin()) return;
    free_what_was_put_off();
    slow_call_end();
}

static void resume_in_child(void) {
    threads_forget_others();
    settings.has_lost_threads |= !PROCESS_HAS_ONE_THREAD;
    os_drop_standard_error();
    resume();
}

void fork_start(void) {
    static const struct fork_handlers handlers = {prepare, resume, resume_in_child};
    os_handle_forks(&handlers);
}
