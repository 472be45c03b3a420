#include "heap/modes/modes.h"

#include "heap/shards/seating.h"
#include "heap/slow/settings.h"
#include "heap/slow/slow_path.h"

#define SLOW_PATH \
    { slow_allocate, slow_free, slow_reallocate, slow_usable_size }

struct mode_stack mode_stack = {.from = {SLOW_PATH, SLOW_PATH, SLOW_PATH, SLOW_PATH}};

/* The first in the order. While it is held, no mode is installed. */
static struct lock modes_lock;

THREAD_LOCAL uintptr_t allocation_caller = 1; /* no code's address; among the zeroed flags it would need padding */

static THREAD_LOCAL uint8_t all_locks_depth;

static void visit_later_locks(lock_visitor *visit, void *context) {
    static const enum mode_level order[] = {OBSERVER, COLLECTOR, GUARD};
    for (size_t index = 0; index < COUNT_OF(order); index++) {
        const struct mode *mode = mode_at(order[index]);
        if (mode && mode->visit_locks) mode->visit_locks(visit, context);
    }
    threads_visit_locks(visit, context);
    seating_visit_locks(visit, context);
    budget_visit_lock(visit, context);
    pages_visit_locks(visit, context);
}

/* Atomically even with one thread, because a fork handler may start another in between. */
static void acquire(struct lock *lock, void *unused) {
    (void)unused;
    lock_acquire_atomically(lock);
}

static void release(struct lock *lock, void *unused) {
    (void)unused;
    lock_release_atomically(lock);
}

void all_locks_acquire(void) {
    if (all_locks_depth++ > 0) return;
    count_locks_held(1);
    acquire(&modes_lock, NULL);
    visit_later_locks(acquire, NULL);
    lock_set_holding_all(true);
}

void all_locks_release(void) {
    if (--all_locks_depth > 0) return;
    lock_set_holding_all(false);
    visit_later_locks(release, NULL);
    release(&modes_lock, NULL);
    count_locks_held(-1);
}

bool all_locks_are_held(void) {
    return all_locks_depth > 0;
}

static void add_times_taken(struct lock *lock, void *total) {
    *(uint64_t *)total += lock->times_taken;
}

uint64_t all_locks_times_taken(void) {
    uint64_t total = 0;
    all_locks_acquire();
    visit_later_locks(add_times_taken, &total);
    all_locks_release();
    return total;
}

void modes_update_gates(void) {
    unsigned gates = LOAD(&settings.perturb_byte) ? 0 : ALL_GATES;
    if (!LOAD(&settings.operators_may_be_fast)) gates &= ~(unsigned)OPERATOR_GATES;
    for (enum mode_level level = COLLECTOR; level < BELOW_MODES; level++)
        gates &= mode_at(level) ? mode_at(level)->open_gates : ALL_GATES;
    threads_set_gates(gates);
}

/* The new mode's locks are released with the rest. */
static void install(enum mode_level level, const struct mode *mode) {
    lock_set_holding_all(false);
    if (mode->visit_locks) mode->visit_locks(acquire, NULL);
    lock_set_holding_all(true);
    for (int above = (int)level; above >= COLLECTOR; above--) {
        const struct mode *at = above == (int)level ? mode : mode_at((enum mode_level)above);
        struct mode_calls *calls = &mode_stack.from[above];
        STORE_RELEASE(&calls->allocate, at && at->allocate ? at->allocate : LOAD(&calls[1].allocate));
        STORE_RELEASE(&calls->free, at && at->free ? at->free : LOAD(&calls[1].free));
        STORE_RELEASE(&calls->reallocate, at && at->reallocate ? at->reallocate : LOAD(&calls[1].reallocate));
        STORE_RELEASE(&calls->usable_size, at && at->usable_size ? at->usable_size : LOAD(&calls[1].usable_size));
    }
    if (mode->shortcuts) {
        STORE_RELEASE(&mode_stack.shortcuts.allocate, LOAD(&mode->shortcuts->allocate));
        STORE_RELEASE(&mode_stack.shortcuts.free, LOAD(&mode->shortcuts->free));
        STORE_RELEASE(&mode_stack.shortcuts.reallocate, LOAD(&mode->shortcuts->reallocate));
        STORE_RELEASE(&mode_stack.shortcuts.usable_size, LOAD(&mode->shortcuts->usable_size));
    }
    STORE_RELEASE(&mode_stack.modes[level], mode);
    modes_update_gates();
}

void modes_install(enum mode_level level, const struct mode *mode, void (*prepare)(void)) {
    all_locks_acquire();
    if (!mode_at(level)) {
        if (prepare) prepare();
        install(level, mode);
    }
    all_locks_release();
}

bool modes_reclaim(void) {
    bool has_reclaimed = false;
    for (int level = GUARD; level >= COLLECTOR; level--) {
        const struct mode *mode = mode_at((enum mode_level)level);
        has_reclaimed |= mode && mode->reclaim && mode->reclaim();
    }
    return has_reclaimed;
}

void modes_trim(void) {
    for (enum mode_level level = COLLECTOR; level < BELOW_MODES; level++) {
        if (mode_at(level) && mode_at(level)->trim) mode_at(level)->trim();
    }
}

void modes_end_thread(struct thread_cache *cache) {
    for (enum mode_level level = COLLECTOR; level < BELOW_MODES; level++) {
        if (cache->mode_states[level]) mode_at(level)->end_thread(cache->mode_states[level]);
        cache->mode_states[level] = NULL;
    }
    cache->allowance = 0;
}

void *modes_allocate(enum mode_level level, size_t size, size_t alignment, bool zeroed) {
    void *block = CALL_FROM(level, allocate)(size, alignment, zeroed);
    if (UNLIKELY(!block) && modes_reclaim()) block = CALL_FROM(level, allocate)(size, alignment, zeroed);
    return or_out_of_memory(block);
}

void *modes_reallocate(enum mode_level level, void *block, size_t size) {
    void *result = CALL_FROM(level, reallocate)(block, size);
    if (UNLIKELY(!result) && modes_reclaim()) result = CALL_FROM(level, reallocate)(block, size);
    return or_out_of_memory(result);
}
