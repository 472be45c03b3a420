/* Chooses between a full stop and a concurrent cycle, from what earlier ones took. The caller holds every lock. */
#pragma once

#include "gc/space/verdict.h"

/* Both are for a collection that starts with a collected heap of this size. */
uint64_t forecast_cycle_ns(size_t heap_bytes);
bool forecast_favours_cycle(size_t heap_bytes);

void forecast_note_marking(size_t heap_bytes, const struct verdict *verdict, bool was_in_snapshot);
void forecast_note_snapshot(uint64_t pause_ns);
void forecast_note_stop(void);

/* After a failure, the next collections are full stops: twice as many each time. */
void forecast_note_cycle(bool has_succeeded);
