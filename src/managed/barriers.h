/* The slow paths of the barriers, and the other calls that are no safepoints. */
#pragma once

#include "managed/space/state.h"

/* For a store into an old object. */
void write_barrier(struct mutator *mutator, char *object, slot *place, uintptr_t value);

/* While incremental copying is in progress. */
uintptr_t read_barrier(struct mutator *mutator, slot *place);

bool read_ephemeron(struct mutator *mutator, char *ephemeron, uintptr_t *key, uintptr_t *value);

size_t identity_hash(struct mutator *mutator, char *object);
void set_pinned(struct mutator *mutator, char *object, bool is_pinned);

/* Slots. A remembered set of this many asks for a minor collection. */
#define REMEMBERED_ENOUGH (REMEMBERED_MAX - REMEMBERED_MAX / 8)
