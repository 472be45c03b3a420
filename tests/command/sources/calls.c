/* Allocates with and without a pause, so that each function's calls are known. SCALE and PADDING make other builds. */
#include <unistd.h>

#include "lose.h"

#ifndef SCALE
#define SCALE 1
#endif

static void *volatile kept[1000 * SCALE];

#ifdef PADDING
APART void added(void) {
    LOSE(malloc(77));
}
#endif

APART void fleeting(void) {
    for (int index = 0; index < 30000; index++)
        free(passing = malloc(200));
}

APART void overlapping(void) {
    for (int index = 0; index < 5000; index++) {
        void *first = passing = malloc(300);
        void *second = passing = malloc(400);
        free(first);
        free(second);
    }
}

APART void growing(void) {
    for (size_t size = 1; size <= 100; size++)
        passing = realloc(size > 1 ? passing : NULL, size * 100);
    free(passing);
}

APART void hoarding(void) {
    for (int index = 0; index < 1000 * SCALE; index++)
        kept[index] = malloc(50);
}

/* Each block is at least one moment of the timeline. */
APART void swelling(int count) {
    for (int index = 0; index < count; index++) {
        kept[index] = memset(malloc(1 << 16), 1, 1 << 16);
        usleep(12000);
    }
}

int main(int count, char **words) {
    if (count > 1) {
        swelling((int)strtol(words[1], NULL, 10));
        return 0;
    }
#ifdef PADDING
    added();
#endif
    fleeting();
    overlapping();
    growing();
    hoarding();
    return 0;
}
