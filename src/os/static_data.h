/* The writable segments of the program and of its libraries. */
#pragma once

#include <stdbool.h>

#include "base/range.h"

/* Leaves out our own. `object` is the name that the loader was given, and is empty for the program. */
void os_visit_static_data(void (*visit)(const char *object, struct range segment));

/* Runs the action with the loader's list of objects locked, so that none comes or goes. It may visit them. */
void os_hold_objects(void (*action)(void *context), void *context);
