/* Says where the heap's resident memory is. It asks the kernel about every page that the heap has mapped, and puts each
 * resident byte down to what lies there, so the parts add up to what the kernel counts. */
#pragma once

#include "pacmalloc.h"

/* Holds every lock meanwhile. */
struct pac_footprint residency_measure(void);
