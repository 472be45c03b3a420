/* Arrays that grow by doubling, in ordinary blocks. */
#pragma once

#include <string.h>

#include "heap/modes/modes.h"
#include "typed/header.h"

#define ARRAY_CAPACITY_MIN 16

static inline void array_free(void *array) {
    if (array) ordinary_free(array);
}

/* `place` holds the array's address, or null. New items are zero. False, with errno set, if memory is short. */
static inline bool array_make_room(void *place, size_t *capacity, size_t wanted, size_t item_size) {
    if (LIKELY(wanted <= *capacity)) return true;
    size_t larger = max_size(2 * *capacity, ARRAY_CAPACITY_MIN);
    void *array = modes_allocate(GUARD, larger * item_size, GRANULE, true);
    if (!array) return false;
    void *old = NULL;
    memcpy(&old, place, sizeof old);
    if (old) memcpy(array, old, *capacity * item_size);
    memcpy(place, &array, sizeof array);
    array_free(old);
    *capacity = larger;
    return true;
}
