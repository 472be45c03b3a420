/* Decides when to collect: once the collected heap would outgrow what was live at the last collection by more than
 * gc_overhead. A program that frees what it allocates does not grow, and is seldom collected. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What a stop has cost besides the bytes that it scanned. */
struct stop_cost {
    size_t threads;  /* that the next stop has to wake */
    size_t sleepers; /* that it does not */
    size_t records;  /* read from /proc: about one for each mapping, descriptor, epoll entry and timer */
    uint64_t pause_ns;
};

/* Those costs are spread over time: after a stop, the next is put off until the program has run for some multiple of
 * the pause. But only for so many more bytes, which depend on the counts alone, so that memory stays bounded however
 * slow the machine was. An ordinary process gets none. Starts zeroed. */
struct respite {
    _Atomic size_t bytes;
    _Atomic uint64_t end;
};

/* A user who asks for less than the usual overhead gets that much less respite. */
void respite_begin(struct respite *respite, struct stop_cost cost, unsigned overhead, unsigned usual_overhead);

/* The bytes, or 0 once its time is over. */
size_t respite_bytes(const struct respite *respite);

/* 0 for the default. Once there is a heap, it holds from the next collection on. */
void pacing_set_overhead(unsigned percent);

/* The heap may grow to its floor without a collection. The caller keeps collections out. */
void pacing_raise_floor(size_t bytes);
size_t pacing_floor(void);

/* Bytes that the floor has added to the present budget. */
size_t pacing_slack(void);

/* The collected heap is its slabs, whole, and its adopted blocks. */
void pacing_note_growth(size_t bytes);
void pacing_note_shrinkage(size_t bytes);
void pacing_note_allocated(size_t bytes);
void pacing_note_reclaimed(size_t bytes);

size_t pacing_heap_bytes(void);
uint64_t pacing_reclaimed_bytes(void);

/* Since the last collection. */
size_t pacing_allocated_bytes(void);

/* Both are for a heap that is about to grow by `bytes`. Sweeping may end the first. */
bool pacing_is_over_target(size_t bytes);
bool pacing_is_due(size_t bytes);

/* Whether so much has been allocated and freed that a collection is due even without growth. */
bool pacing_is_overdue(void);

/* Whether the heap is so far above its target that the sweep should not wait for allocations. */
bool pacing_has_surplus(void);

/* The growth that a heap with so much live is allowed. Roots count as live, since they cost as much to scan. */
size_t pacing_budget_for(size_t live_bytes, size_t root_bytes);

/* After each stop that has succeeded. */
void pacing_note_stop(struct stop_cost cost);

/* The most that the heap may exceed its target by, for the cost of the last stop. */
size_t pacing_respite_bytes(void);

/* After a collection, and after one that was refused. */
void pacing_restart(size_t live_bytes, size_t budget);
void pacing_back_off(void);
