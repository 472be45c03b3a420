/* The units of a managed heap: where they come from, the lists that they wait on, and sweeping. It is a mark-region
 * heap, as Immix is: threads take whole units, and bump a pointer through their holes.
 *
 * Nothing is allocated in a unit between the end of marking and its sweep, except by a thread that held it already.
 * No unit goes back to the page heap between a cycle's first handshake and its sweep, so until then a stale pointer
 * still leads to a side table. */
#pragma once

#include "managed/space/state.h"

/* Call before the first heap. Null if memory is short. */
_Atomic uint32_t *units_known_table(void);

/* Bytes that all managed heaps hold. */
size_t units_held_by_all(void);

/* Cells. A unit with less room is not worth searching. A longer object than the second may pass over holes that others
 * could use. */
#define ROOM_MIN (UNIT_CELLS / 8)
#define SHORT_CELLS_MAX 8

/* Units whose holes may prove too short before an empty one is taken instead. It bounds a pause. */
#define VAIN_UNITS_MAX 3

/* These return null if there is none to be had, and may sweep a few units to find one. The second looks for a hole of
 * so many cells in up to `tries` units that have objects. */
struct managed_unit *units_take_empty(struct pac_managed_heap *heap);
struct managed_unit *units_take_with_room(struct mutator *mutator, size_t cells, size_t tries);

/* Faulting pages in takes longer than copying to them, so a heap that is growing does that between minor collections.
 * The first says whether promoting so many bytes would need more, and the second gets some, if it can. */
bool units_run_short(const struct pac_managed_heap *heap, size_t bytes);
bool units_stock_up(struct pac_managed_heap *heap);

/* Takes zeroed room for an object that no unit can hold. The caller holds the unit in which it begins. */
char *units_take_overhanging(struct pac_managed_heap *heap, size_t cells);

/* Puts a unit on the list that suits it. If it `is_spent`, its holes wait for the next sweep. */
void units_give(struct mutator *holder, struct managed_unit *unit, bool is_spent);

/* Every listed unit becomes unswept. Each mutator is to sweep those that it holds. */
void units_begin_sweep(struct pac_managed_heap *heap, size_t empty_bytes_wanted);
void units_sweep_held(struct pac_managed_heap *heap, struct managed_unit *unit);

/* Returns whether every listed unit has been swept. */
bool units_sweep_some(struct pac_managed_heap *heap, size_t *budget);

/* Gives the page heap the empty units. Only between cycles, with the collector's lock. */
void units_release_empty(struct pac_managed_heap *heap);

/* With all threads stopped and none holding a unit: takes every unit off its list, in address order. */
struct list units_take_all(struct pac_managed_heap *heap);
void units_release_all(struct pac_managed_heap *heap);

void units_set_nursery(struct mutator *mutator, struct managed_unit *unit, bool is_in_it);

/* For any address at all. The first gives the unit around it if that is in this mutator's nursery. The second gives the
 * old object around it, and must not run during a sweep unless all threads are stopped. */
struct managed_unit *units_nursery_around(const struct mutator *mutator, uintptr_t address);
char *units_object_around(const struct pac_managed_heap *heap, uintptr_t address);

/* Vacated memory is poisoned under checks=full, and zeroed if another collector may take it for roots. */
bool vacated_memory_is_wiped(void);
void wipe_holes(struct managed_unit *unit, struct extent extent);

/* Gives the kernel the whole pages in a unit's holes. */
void discard_holes(struct managed_unit *unit);
