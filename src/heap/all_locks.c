#include "heap/all_locks.h"

#include "heap/common/address_map.h"
#include "heap/common/metadata.h"
#include "heap/guard/holding.h"
#include "heap/large/mapping_cache.h"
#include "heap/pages/pages.h"
#include "heap/retention/retention.h"
#include "heap/small/depot.h"
#include "heap/threads/thread_cache.h"

/* The seating lock comes before all of these. While it is held, no other thread opens an arena or adds an overlay. */
static void visit_after_seating(lock_visitor *visit, void *context) {
    if (heap_interceptor()) heap_interceptor()->visit_locks(visit, context);
    if (heap_overlay()) heap_overlay()->visit_locks(visit, context);
    retention_visit_lock(visit, context);
    thread_caches_visit_lock(visit, context);
    holding_visit_lock(visit, context);
    mapping_cache_visit_lock(visit, context);
    depots_visit_locks(visit, context);
    arenas_visit_locks(visit, context);
    pages_visit_lock(visit, context);
    address_map_visit_lock(visit, context);
    metadata_visit_lock(visit, context);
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

static void add_times_taken(struct lock *lock, void *total) {
    *(uint64_t *)total += lock->times_taken;
}

static THREAD_LOCAL uint8_t depth;

void all_locks_acquire(void) {
    if (depth++ > 0) return;
    count_locks_held(1);
    arenas_visit_seating_lock(acquire, NULL);
    visit_after_seating(acquire, NULL);
    lock_set_holding_all(true);
}

void all_locks_release(void) {
    if (--depth > 0) return;
    lock_set_holding_all(false);
    visit_after_seating(release, NULL);
    arenas_visit_seating_lock(release, NULL);
    count_locks_held(-1);
}

bool all_locks_are_held(void) {
    return depth > 0;
}

/* They are released with the rest. */
static void acquire_new_locks(void (*visit_locks)(lock_visitor *visit, void *context)) {
    lock_set_holding_all(false);
    visit_locks(acquire, NULL);
    lock_set_holding_all(true);
}

void all_locks_add_overlay(const struct overlay *overlay, void (*prepare)(void)) {
    all_locks_acquire();
    if (!heap_overlay()) {
        prepare();
        acquire_new_locks(overlay->visit_locks);
        STORE_RELEASE(&installed_overlay, overlay);
    }
    all_locks_release();
}

void all_locks_add_interceptor(const struct interceptor *interceptor) {
    all_locks_acquire();
    acquire_new_locks(interceptor->visit_locks);
    STORE_RELEASE(&installed_interceptor, interceptor);
    all_locks_release();
}

uint64_t all_locks_times_taken(void) {
    uint64_t total = 0;
    all_locks_acquire();
    arenas_visit_seating_lock(add_times_taken, &total);
    visit_after_seating(add_times_taken, &total);
    all_locks_release();
    return total;
}
