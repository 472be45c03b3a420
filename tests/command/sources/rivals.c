/* The main thread and a second one free the blocks of one stack at the same time, all but the first. */
#include <pthread.h>
#include <stdatomic.h>

#include "lose.h"

#define BLOCK_COUNT 1000001

static void *blocks[BLOCK_COUNT];
static atomic_int ready_count;

APART void make_blocks(void) {
    for (volatile size_t index = 0; index < BLOCK_COUNT; index++)
        blocks[index] = malloc(16);
}

static void *free_half(void *first) {
    for (ready_count++; ready_count < 2;)
        continue;
    for (void **block = first; block < (void **)first + BLOCK_COUNT / 2; block++)
        free(*block);
    return NULL;
}

int main(void) {
    pthread_t thread;
    make_blocks();
    pthread_create(&thread, NULL, free_half, blocks + 1);
    free_half(blocks + 1 + BLOCK_COUNT / 2);
    return pthread_join(thread, NULL);
}
