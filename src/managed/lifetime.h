/* The beginnings and ends of heaps and of mutators, a thread's exit and a fork among them. */
#pragma once

#include "managed/space/state.h"

/* These two return null, with errno set, on failure. */
struct pac_managed_heap *managed_create(struct pac_managed_options options);
struct mutator *managed_attach(struct pac_managed_heap *heap);

void managed_destroy(struct pac_managed_heap *heap);
void managed_detach(struct mutator *mutator);

/* Null if memory is short. */
char *managed_shared_root(struct mutator *mutator);
