/* A mutator's roots: its C stack and registers, which are ambiguous, and whatever its callback reports. Each pass calls
 * the callback again and takes the ranges of one kind, so that a collection needs no memory for them. */
#pragma once

#include "managed/space/state.h"

typedef void address_visitor(uintptr_t address, void *context);

/* The mutator is at a safepoint. These return how many bytes of roots it has of that kind. The first visits the cell
 * that each ambiguous word may point into. */
size_t roots_visit_ambiguous(struct mutator *mutator, address_visitor *visit, void *context);
size_t roots_visit_precise(struct mutator *mutator, range_visitor *visit, void *context);

/* From the callback. */
void roots_add(struct mutator *mutator, struct range words, enum pac_managed_roots kind);

// NOLINTBEGIN(bugprone-macro-parentheses): a name cannot have them
#define FOR_EACH_SLOT_IN(place, words) for (slot *place = (slot *)(words).start; place < (slot *)(words).end; place++)
// NOLINTEND(bugprone-macro-parentheses)

/* A growable array of ranges. Starts zeroed. */
struct range_list {
    struct range *ranges;
    size_t count;
    size_t capacity;
};

/* False if memory is short. */
bool range_list_add(struct range_list *list, struct range range);
void range_list_free(struct range_list *list);
