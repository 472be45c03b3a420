/* An observer is linked into a special build of the library, and watches what two cores have in common. It counts from
 * the start of the program. The program keeps its working threads on the first two processors that it may use. */
#pragma once

#include <stddef.h>

#include "base/compiler.h"

/* Forgets what has been counted. No other thread may be in the heap. */
EXPORT void observer_begin(void);

/* Prints figures for scripts/bench. `calls` is how often the program has called the heap meanwhile. */
EXPORT void observer_report(size_t calls);
