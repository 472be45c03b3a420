#include "gc/start.h"

#include "gc/allocate.h"
#include "gc/collect.h"
#include "gc/concurrent.h"
#include "gc/exempt.h"
#include "gc/finalizers.h"
#include "gc/quarantine/quarantine.h"
#include "gc/roots/client.h"
#include "gc/shortcuts.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "heap/modes/modes.h"
#include "heap/shards/large.h"
#include "heap/startup.h"
#include "os/output.h"

/* An exempt block is zeroed too, so that no stale pointer comes with it. */
static void *allocate(size_t size, size_t alignment, bool zeroed) {
    (void)zeroed;
    if (caller_is_exempt()) return CALL_FROM(OBSERVER, allocate)(size, alignment, true);
    void *block = alignment == GRANULE ? gc_try_allocate(size, ALLOCATED) : NULL;
    return LIKELY(block) ? block : gc_allocate(size, alignment, ALLOCATED);
}

/* The collector's units are hidden from the window, so the fast paths miss on its blocks and need no test for them. */
static void free_block(void *block) {
    memcheck_pause();
    bool is_done = gc_free(block);
    memcheck_resume();
    if (!is_done) CALL_FROM(OBSERVER, free)(block);
}

/* A block that an exempt library resizes becomes the library's, as it does in a dry run. */
static void *move_to_exempt(void *block, size_t old_size, size_t size) {
    void *moved = CALL_FROM(OBSERVER, allocate)(size, GRANULE, true);
    if (!moved) return NULL;
    __builtin_memcpy(moved, block, min_size(old_size, size));
    free_block(block);
    return moved;
}

static void *reallocate(void *block, size_t size) {
    void *result = NULL;
    size_t old_size = 0;
    if (settings.options.gc == GC_COLLECT && !valgrind_tool && caller_is_exempt() && gc_usable_size(block, &old_size))
        return move_to_exempt(block, old_size, size);
    memcheck_pause();
    bool is_done = gc_reallocate(block, size, &result);
    memcheck_resume();
    return is_done ? result : CALL_FROM(OBSERVER, reallocate)(block, size);
}

static size_t usable_size(void *block) {
    size_t size = 0;
    memcheck_pause();
    bool is_done = gc_usable_size(block, &size);
    memcheck_resume();
    return is_done ? size : CALL_FROM(OBSERVER, usable_size)(block);
}

static bool reclaim(void) {
    return collect(BECAUSE_ASKED);
}

static void trim(void) {
    space_sweep_all();
    slab_classes_release_empty();
}

static void visit_locks(lock_visitor *visit, void *context) {
    if (gc_client) visit(gc_client->lock, context);
    concurrent_visit_lock(visit, context);
    finalizers_visit_lock(visit, context);
    space_visit_locks(visit, context);
}

static struct mode collector = {
    .free = free_block,
    .reallocate = reallocate,
    .usable_size = usable_size,
    .open_gates = ALL_GATES,
    .reclaim = reclaim,
    .trim = trim,
    .end_thread = gc_end_thread,
    .visit_locks = visit_locks,
    .check = space_check,
};

bool gc_has_started(void) {
    return mode_at(COLLECTOR);
}

static void prepare(void) {
    if (settings.options.gc == GC_COLLECT && !valgrind_tool) {
        collector.allocate = allocate;
        collector.open_gates = 0;
        if (!settings.is_guarded) collector.shortcuts = &collector_shortcuts;
    }
    large_place_for_tracing();
    collect_reserve_addresses();
    pacing_set_overhead(settings.options.gc_overhead);
    if (settings.options.full_checks) collected_slab_poison_free_blocks();
}

void gc_start(void) {
    if (LIKELY(gc_has_started())) return;
    heap_start();
    modes_install(COLLECTOR, &collector, prepare);
}

void gc_on_load(void) {
    enum gc_mode mode = settings.options.gc;
    if (mode != GC_COLLECT && mode != GC_QUARANTINE) return;
    if (valgrind_tool) {
        os_print_reason(mode == GC_COLLECT ? "gc=collect" : "gc=quarantine", " is ignored under valgrind");
        return;
    }
    if (mode == GC_COLLECT) exempt_start();
    mode == GC_QUARANTINE ? quarantine_start() : gc_start();
}
