/* Lays the collector over the heap. Until then the heap knows nothing of it. */
#pragma once

#include <stdbool.h>

/* Any thread may call, any number of times. */
void gc_start(void);

/* From the library's constructor: with gc=collect, malloc gives collected blocks from now on, and with
 * gc=quarantine, free holds blocks back. */
void gc_on_load(void);

bool gc_has_started(void);
