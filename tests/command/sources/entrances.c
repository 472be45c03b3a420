/* Makes small blocks in bursts, by each way in, and frees them all. */
#include "lose.h"

#ifndef SIZE
#define SIZE 40
#endif

enum { BURST = 4000, BURST_COUNT = 50 };

static void *volatile blocks[BURST];

APART void by_malloc(int index) {
    blocks[index] = malloc(SIZE);
}

APART void by_calloc(int index) {
    blocks[index] = calloc(1, SIZE);
}

APART void by_realloc(int index) {
    blocks[index] = realloc(blocks[index], SIZE);
}

APART void by_aligned_alloc(int index) {
    blocks[index] = aligned_alloc(512, SIZE);
}

int main(void) {
    void (*const ways[])(int) = {by_malloc, by_calloc, by_realloc, by_aligned_alloc};
    for (int burst = 0; burst < 4 * BURST_COUNT; burst++) {
        for (int index = 0; index < BURST; index++)
            ways[burst % 4](index);
        for (int index = 0; index < BURST; index++) {
            free(blocks[index]);
            blocks[index] = NULL;
        }
    }
    return 0;
}
