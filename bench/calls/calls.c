/* Microbenchmarks. One operation allocates a block and frees it. */
#include <stdlib.h>

#include "calls/harness.h"

static void pair(size_t size) {
    for (size_t count = 0; count < BATCH; count++)
        free(malloc(size));
}

static void burst(size_t size) {
    char *blocks[BATCH];
    for (size_t index = 0; index < BATCH; index++) {
        blocks[index] = malloc(size);
        *blocks[index] = 1;
    }
    for (size_t index = 0; index < BATCH; index++)
        free(blocks[index]);
}

static void zeroed(size_t size) {
    for (size_t count = 0; count < BATCH; count++)
        free(calloc(1, size));
}

static void aligned(size_t size) {
    for (size_t count = 0; count < BATCH; count++)
        free(aligned_alloc(64, size));
}

static void doubling(size_t size) {
    for (size_t count = 0; count < BATCH; count++) {
        void *block = NULL;
        for (size_t step = 16; step <= size; step *= 2) {
            void *grown = realloc(block, step);
            if (!grown) abort();
            block = grown;
        }
        free(block);
    }
}

const struct microbenchmark microbenchmarks[] = {
    {"pair of 48 B", pair, 48},
    {"pair of 4 KiB", pair, 4096},
    {"pair of 256 KiB", pair, 262144},
    {"burst of 48 B", burst, 48},
    {"burst of 512 B", burst, 512},
    {"burst of 4 KiB", burst, 4096},
    {"calloc of 96 B", zeroed, 96},
    {"aligned 128 B", aligned, 128},
    {"doubling to 4 KiB", doubling, 4096},
    {0},
};
