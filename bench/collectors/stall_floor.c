/* stall_floor SECONDS: churn's look at the clock with no allocation, so that any stall is the machine's own. */
#include <stdlib.h>

#include "collectors/clock.h"
#include "collectors/stalls.h"

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    for (double end = milliseconds_now() + 1e3 * strtod(argv[1], NULL); milliseconds_now() < end;)
        stalls_note_progress();
    stalls_print();
    return 0;
}
