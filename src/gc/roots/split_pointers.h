/* Pointers that no one range of the roots holds whole: an unaligned one that straddles two of them, and one that a
 * loop keeps as the sum of two registers. */
#pragma once

#include "gc/roots/reading.h"
#include "os/stop/world.h"

/* A visitor that passes each range on to `inner`, and also the bytes around each seam between two that touch. They have
 * to come in address order. It lasts until the next call. */
const struct root_visitor *joining_seams(const struct root_visitor *inner);

/* Visits the bytes around an address, whatever the protection on either side. False if they cannot be read. */
bool visit_seam_at(uintptr_t address, const struct root_visitor *visitor);

/* A loop over two arrays often advances one pointer, and keeps only the distance to the other: glibc's memcmp does.
 * This visits each sum of two registers that lies within `bounds`, for the stopped threads and for the code that
 * their signal handlers have interrupted. False if a stack cannot be read. */
bool visit_register_sums(const struct world *world, const struct scratch *areas, struct range bounds,
                         const struct root_visitor *visitor);
