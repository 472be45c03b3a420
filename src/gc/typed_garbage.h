/* Doomed blocks: TYPED ones that a marking has found unreachable. The collector keeps them, and all that they lead to,
 * for a higher layer to take apart. If it does not before the next collection begins, that one dooms them again. */
#pragma once

#include "gc/space/verdict.h"
#include "os/atomic.h"

/* Call before the first TYPED block. `is_kept` says of an unreachable one whether it is to count as a root, and may be
 * called in a snapshot. */
void doomed_start(bool (*is_kept)(const void *block));

/* Those that have not been taken, or null. Every lock guards it, and it is also read without. */
extern HIDDEN const struct block_set *_Atomic doomed_blocks;

static inline bool doomed_are_waiting(void) {
    return LOAD(&doomed_blocks);
}

/* A mapping of its own, and so a root. */
struct doomed_list {
    void **blocks;
    size_t count;
};

/* Empty if there are none, or memory is short. */
struct doomed_list doomed_take(void);
void doomed_free_all(struct doomed_list list);

/* For a marking: before the watches are judged, and after. */
void doomed_mark_kept(struct verdict *verdict);
void doomed_judge(struct verdict *verdict);

/* The caller holds every lock. Null withdraws them. */
void doomed_offer(const struct verdict *verdict);
