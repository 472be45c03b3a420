#include "gc/reachability.h"

#include "gc/finalizers.h"
#include "gc/mark/markers.h"
#include "gc/roots/client.h"
#include "gc/roots/live_blocks.h"
#include "gc/roots/roots.h"
#include "gc/space/large_index.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "gc/typed_garbage.h"
#include "os/clock.h"

/* Neighbouring blocks are scanned as one. */
static struct range pending;
NOT_A_ROOT(pending);

static uint64_t start_time;

static void mark_from_block(struct range block) {
    if (block.start != pending.end) {
        mark_from(pending);
        pending.start = block.start;
    }
    pending.end = block.end;
}

static const char *mark_from_ordinary_blocks(void) {
    pending = (struct range){0, 0};
    const char *failure = live_blocks_visit(true, mark_from_block);
    mark_from(pending);
    return failure;
}

static const char *ask_client_for_roots(const struct world *world) {
    const struct scratch *ranges = gc_client->find_roots(world);
    return ranges && roots_confine(ranges) ? NULL : NO_MEMORY_TO_TRACE;
}

static void mark_from_any_copy(struct range copy, uintptr_t origin) {
    (void)origin;
    mark_from_copy(copy);
}

const char *mark_reachable(const struct world *world) {
    static const struct root_visitor marker = {mark_from, mark_from_any_copy};
    start_time = os_nanoseconds();
    const struct scratch *large_blocks = large_index_build();
    const char *failure = large_blocks ? roots_find(world, TO_RECLAIM) : NO_MEMORY_TO_TRACE;
    if (!failure && !mark_begin(large_blocks, roots_holes())) failure = NO_MEMORY_TO_TRACE;
    if (!failure) failure = gc_client ? ask_client_for_roots(world) : mark_from_ordinary_blocks();
    if (!failure) failure = roots_visit(world, &marker);
    if (failure) return failure;
    finalizers_mark();
    return NULL;
}

size_t mark_verdict_size(void) {
    return verdict_size(pacing_heap_bytes(), finalizers_count() + (gc_client ? gc_client->verdict_words() : 0));
}

void mark_give_verdict(struct verdict *verdict) {
    verdict->end = verdict->words;
    doomed_mark_kept(verdict);
    finalizers_judge(verdict);
    if (gc_client) gc_client->judge(verdict);
    verdict->live_bytes = mark_live_bytes();
    doomed_judge(verdict);
    space_list(verdict, &verdict->garbage, ALLOCATED);
    verdict->root_bytes = mark_root_bytes();
    verdict->marking_ns = os_nanoseconds() - start_time;
}
