/* What a mutator does at its safepoints: it gets room for an object, and pays for that by collecting. */
#pragma once

#include "managed/space/state.h"

/* Null, with errno set, on failure. */
char *managed_allocate(struct mutator *mutator, const struct pac_type *type, size_t extra);

void managed_poll(struct mutator *mutator);

/* Returns 0, or an error number. */
int managed_collect(struct mutator *mutator, enum pac_managed_collection kind);
