/* A peak that goes, and three sites that keep 32 MiB each, in an order that a fixed period would fall in step with. */
#include "lose.h"

enum { ROUNDS = 512 };

static void **kept;

static void keep(void **block) {
    *block = kept;
    kept = block;
}

APART void tiny(void) {
    for (int index = 0; index < 2048; index++)
        keep(malloc(32));
}

APART void grown(void) {
    for (int index = 0; index < 32; index++)
        keep(realloc(calloc(1, 100), 2048));
}

APART void big(void) {
    keep(malloc(65536));
}

APART void spike(void) {
    free(passing = malloc(200 << 20));
}

int main(void) {
    spike();
    for (int round = 0; round < ROUNDS; round++) {
        tiny();
        grown();
        big();
    }
    return 0;
}
