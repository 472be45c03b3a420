/* The pac_gc_ functions of pacmalloc.h. */
#include "pacmalloc.h"

#include <errno.h>

#include "api/sized.h"
#include "gc/allocate.h"
#include "gc/collect.h"
#include "gc/concurrent.h"
#include "gc/finalizers.h"
#include "gc/quarantine/quarantine.h"
#include "gc/space/space.h"
#include "gc/start.h"
#include "typed/counts.h"

static void run_finalizers(void) {
    if (collect_is_enabled()) finalizers_run();
    reap_doomed();
}

static NOINLINE void *allocate_slowly(size_t size, block_state state) {
    gc_start();
    run_finalizers();
    return gc_allocate(size, GRANULE, state);
}

void *pac_gc_malloc(size_t size) {
    void *block = gc_try_allocate(size, ALLOCATED);
    return LIKELY(block) ? block : allocate_slowly(size, ALLOCATED);
}

void *pac_gc_malloc_noscan(size_t size) {
    void *block = gc_try_allocate(size, ALLOCATED | NO_SCAN);
    return LIKELY(block) ? block : allocate_slowly(size, ALLOCATED | NO_SCAN);
}

void pac_gc_collect(void) {
    if (quarantine_is_on()) quarantine_release();
    gc_start();
    collect(BECAUSE_ASKED);
    run_finalizers();
}

void pac_gc_disable(void) {
    gc_start();
    collect_disable();
}

void pac_gc_enable(void) {
    collect_enable();
}

static bool is_collected(const void *block) {
    const block_state *state = space_block_at(block).state;
    return state && *state & ALLOCATED;
}

int pac_gc_set_finalizer(void *block, pac_gc_finalizer *finalizer, void *data) {
    memcheck_pause();
    int error = !is_collected(block) ? EINVAL : finalizers_set(block, finalizer, data) ? 0 : ENOMEM;
    memcheck_resume();
    return error;
}

/* The reference lies inside its block, so that free refuses it: other holders may share it. */
static struct pac_gc_weak *make_weak(void *block) {
    uintptr_t *words = gc_allocate(sizeof *words + sizeof(struct pac_gc_weak), GRANULE, ALLOCATED | NO_SCAN);
    if (!words) return NULL;
    struct pac_gc_weak *fresh = (struct pac_gc_weak *)(void *)(words + 1);
    STORE(&fresh->kept_in_cycle, LOAD(&running_cycle));
    return finalizers_weak_reference(block, fresh);
}

struct pac_gc_weak *pac_gc_weak_new(void *block) {
    memcheck_pause();
    bool is_valid = is_collected(block);
    struct pac_gc_weak *weak = is_valid ? make_weak(block) : NULL;
    memcheck_resume();
    if (!weak) errno = is_valid ? ENOMEM : EINVAL;
    return weak;
}

/* A snapshot that is taken after the first load finds the target in a register. One that was taken before is either
 * running, and is told, or has been carried out, which the second load shows. */
void *pac_gc_weak_get(const struct pac_gc_weak *weak) {
    for (void *target; (target = LOAD_ACQUIRE(&weak->target));) {
        PIN(target);
        uint64_t cycle = LOAD_ACQUIRE(&running_cycle);
        if (UNLIKELY(cycle != 0) && LOAD(&weak->kept_in_cycle) != cycle &&
            !concurrent_keep((struct pac_gc_weak *)weak, target)) {
            collect_await_cycle();
        } else if (LIKELY(LOAD(&weak->target) == target)) {
            return target;
        }
    }
    return NULL;
}

void pac_gc_get_stats(struct pac_gc_stats *stats, size_t size) {
    struct pac_gc_stats all = collect_stats();
    copy_sized(stats, size, &all, sizeof all);
}
