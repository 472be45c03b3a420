#include "typed/reaper.h"

#include "gc/collect.h"
#include "typed/counts.h"

/* One with no count was being made or freed by a thread that fork left behind. */
static void doom(struct header *header) {
    if (LOAD(&header->count) == 0) header->type = 0;
    set_count(header, DOOMED);
    STORE(&header->debt, 0);
}

static void run_destructor(struct header *header) {
    if (header->type != 0 && type_of(header)->destructor) type_of(header)->destructor(header + 1);
}

static void release_survivors(struct header *header) {
    const struct pac_type *type = type_of(header);
    for (size_t index = 0; type && index < child_count_of(header, type); index++) {
        const void *child = *child_at(header, type, index);
        if (child) count_release_from_afar(header_of(child));
    }
}

/* A share that a destructor has kept would outlive the block. */
static void retire(struct header *header) {
    if ((int32_t)EXCHANGE(&header->debt, 0) > 0) report_misuse(USE_OF_DEAD, header + 1);
    set_count(header, 0);
    store_retire(header);
}

/* Every destructor runs before any of the blocks changes, so each can read its children. */
void reap_now(void) {
    static void (*const steps[])(struct header * header) = {doom, run_destructor, release_survivors, retire};
    if (!collect_is_enabled()) return;
    struct doomed_list list = doomed_take();
    for (size_t step = 0; step < COUNT_OF(steps); step++) {
        for (size_t index = 0; index < list.count; index++)
            steps[step](list.blocks[index]);
    }
    doomed_free_all(list);
}
