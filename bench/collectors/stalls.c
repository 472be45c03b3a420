#include "collectors/stalls.h"

#include <stdio.h>

#include "base/compiler.h"
#include "collectors/clock.h"

/* Milliseconds. */
static const double bounds[] = {1, 3, 10, 30, 100};

static size_t counts[COUNT_OF(bounds)];
static double worst;
static double last;

void stalls_note_progress(void) {
    double now = milliseconds_now();
    double gap = last > 0 ? now - last : 0;
    last = now;
    if (gap > worst) worst = gap;
    for (size_t index = 0; index < COUNT_OF(bounds) && gap > bounds[index]; index++)
        counts[index]++;
}

void stalls_print(void) {
    printf("figure: worst stall ms = %f\n", worst);
    for (size_t index = 0; index < COUNT_OF(bounds); index++)
        printf("figure: stalls over %.0f ms = %zu\n", bounds[index], counts[index]);
}
