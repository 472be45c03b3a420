#include "gc/typed_garbage.h"

#include "gc/allocate.h"
#include "gc/mark/markers.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "heap/modes/modes.h"
#include "os/memory.h"

const struct block_set *_Atomic doomed_blocks;

static bool (*_Atomic is_block_kept)(const void *block);
static size_t doomed_count;

void doomed_start(bool (*is_kept)(const void *block)) {
    STORE(&is_block_kept, is_kept);
}

static size_t mapping_size(size_t count) {
    return round_up(count * sizeof(void *), os_page_size());
}

static void add_to_list(void *block, void *context) {
    struct doomed_list *list = context;
    list->blocks[list->count++] = block;
}

struct doomed_list doomed_take(void) {
    struct doomed_list list = {NULL, 0};
    all_locks_acquire();
    if (doomed_are_waiting() && (list.blocks = os_map(NULL, mapping_size(doomed_count))))
        space_visit_set(EXCHANGE(&doomed_blocks, NULL), add_to_list, &list);
    all_locks_release();
    return list;
}

/* Each leaves the list before it is freed, since its address may then be another block's. */
void doomed_free_all(struct doomed_list list) {
    size_t bytes = 0;
    for (void **next = list.blocks; next < list.blocks + list.count; next++) {
        void *block = *next;
        *next = NULL;
        bytes += space_block_at(block).size;
        gc_free(block);
    }
    pacing_note_reclaimed(bytes);
    if (list.blocks) os_unmap(list.blocks, mapping_size(list.count));
}

static void mark_if_kept(void *block, void *count) {
    if (!LOAD(&is_block_kept)(block)) return;
    mark_address((uintptr_t)block);
    ++*(size_t *)count;
}

void doomed_mark_kept(struct verdict *verdict) {
    if (!LOAD(&is_block_kept)) return;
    uint64_t *end = verdict->end;
    size_t count = 0;
    space_list(verdict, &verdict->doomed, TYPED);
    space_visit_set(&verdict->doomed, mark_if_kept, &count);
    if (count > 0) mark_finish();
    verdict->end = end;
}

static void mark_and_count(void *block, void *count) {
    mark_address((uintptr_t)block);
    ++*(size_t *)count;
}

void doomed_judge(struct verdict *verdict) {
    verdict->doomed_count = 0;
    if (!LOAD(&is_block_kept)) return;
    space_list(verdict, &verdict->doomed, TYPED);
    space_visit_set(&verdict->doomed, mark_and_count, &verdict->doomed_count);
    if (verdict->doomed_count > 0) mark_finish();
}

void doomed_offer(const struct verdict *verdict) {
    doomed_count = verdict ? verdict->doomed_count : 0;
    STORE(&doomed_blocks, doomed_count > 0 ? &verdict->doomed : NULL);
}
