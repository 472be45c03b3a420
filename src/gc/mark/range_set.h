/* A set of addresses, as a scratch array of ranges: filled in any order, sorted once, and then searched. */
#pragma once

#include "base/range.h"
#include "os/scratch.h"

bool range_set_add(struct scratch *set, struct range range);

/* Also merges ranges that overlap. */
void range_set_sort(struct scratch *set);

/* The lowest part of `range` that one member covers, or an empty range at its end. */
struct range range_set_first_in(const struct scratch *set, struct range range);

/* Takes the lowest part of `*rest` that is outside the set, and moves `*rest` past it. Empty once there is none. */
struct range range_set_take_gap(const struct scratch *set, struct range *rest);
