/* The mutator's side of ephemerons. Reading a key is the one way to get hold of an object that was unreachable when a
 * cycle took its roots, so the reader either shades it before marking can end, or finds that marking has ended and the
 * key is dead. */
#pragma once

#include "managed/mark/ephemeron_table.h"

/* False if the key is dead. Otherwise the words are safe for the mutator to keep. */
bool ephemeron_read(struct mutator *mutator, struct ephemeron *ephemeron, uintptr_t *key, uintptr_t *value);
