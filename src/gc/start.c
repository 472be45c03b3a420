#include "gc/start.h"

#include "gc/allocate.h"
#include "gc/collect.h"
#include "gc/cycle.h"
#include "gc/explicit.h"
#include "gc/quarantine/quarantine.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "gc/watches.h"
#include "heap/all_locks.h"
#include "heap/common/overlay.h"
#include "heap/startup.h"
#include "os/output.h"

static void *allocate(size_t size, size_t alignment) {
    void *block = alignment == GRANULE ? gc_try_allocate(size, ALLOCATED) : NULL;
    return LIKELY(block) ? block : gc_allocate(size, alignment, ALLOCATED);
}

static bool reclaim(void) {
    return collect(BECAUSE_ASKED);
}

static void trim(void) {
    space_sweep_all();
    slab_classes_release_empty();
}

static void visit_locks(lock_visitor *visit, void *context) {
    cycle_visit_lock(visit, context);
    watches_visit_lock(visit, context);
    space_visit_locks(visit, context);
}

static const struct overlay collector = {
    .allocate = allocate,
    .free = gc_free,
    .reallocate = gc_reallocate,
    .usable_size = gc_usable_size,
    .reclaim = reclaim,
    .trim = trim,
    .end_thread = gc_end_thread,
    .visit_locks = visit_locks,
    .check = space_check,
};

bool gc_has_started(void) {
    return heap_overlay();
}

static void prepare(void) {
    pacing_set_overhead(settings.options.gc_overhead);
    if (settings.options.full_checks) collected_slab_poison_free_blocks();
}

void gc_start(void) {
    if (LIKELY(gc_has_started())) return;
    heap_start();
    all_locks_add_overlay(&collector, prepare);
}

void gc_on_load(void) {
    enum gc_mode mode = settings.options.gc;
    if (mode != GC_COLLECT && mode != GC_QUARANTINE) return;
    if (valgrind_tool) {
        os_print_reason(mode == GC_COLLECT ? "gc=collect" : "gc=quarantine", " is ignored under valgrind");
        return;
    }
    if (mode == GC_QUARANTINE) {
        quarantine_start();
        return;
    }
    gc_start();
    STORE(&settings.is_all_overlaid, true);
    if (this_thread.own) heap_enter();
}
