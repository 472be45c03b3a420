/* Finalizers, in each of libgc's orders. An object whose finalizer is due stays alive, with all that it points to,
 * until that has run. For all of these but the first and the last, the caller holds the lock. */
#pragma once

#include "gc/space/verdict.h"

size_t finalization_count(void);

/* Marks each finalizer's data, and the objects whose finalizers are due. */
void finalization_mark_roots(void);

size_t finalization_count_unmarked(void);

/* Once all the roots are marked. Lists the objects whose finalizers fall due, and marks from every finalizable one. */
struct word_span finalization_judge(struct verdict *verdict);

void finalization_enqueue(struct word_span objects);

/* Runs those that are due, or tells the program of them if it runs them itself. */
void finalization_catch_up(void);
