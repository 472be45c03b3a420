/* Decides when to collect: once the collected heap would outgrow what was live at the last collection by more than
 * gc_overhead. A program that frees what it allocates does not grow, and is seldom collected. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* 0 for the default. */
void pacing_set_overhead(unsigned percent);

/* The collected heap is its slabs, whole, and its adopted blocks. */
void pacing_note_growth(size_t bytes);
void pacing_note_shrinkage(size_t bytes);
void pacing_note_allocated(size_t bytes);
void pacing_note_reclaimed(size_t bytes);

size_t pacing_heap_bytes(void);
uint64_t pacing_reclaimed_bytes(void);

/* Both are for a heap that is about to grow by `bytes`. Sweeping may end the first. */
bool pacing_is_over_target(size_t bytes);
bool pacing_is_due(size_t bytes);

/* Whether so much has been allocated and freed that a collection is due even without growth. */
bool pacing_is_overdue(void);

/* Whether the heap is so far above its target that the sweep should not wait for allocations. */
bool pacing_has_surplus(void);

/* The growth that a heap with so much live is allowed. Roots count as live, since they cost as much to scan. */
size_t pacing_budget_for(size_t live_bytes, size_t root_bytes);

/* After a collection, and after one that was refused. */
void pacing_restart(size_t live_bytes, size_t budget);
void pacing_back_off(void);
