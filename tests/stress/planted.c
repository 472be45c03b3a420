#include "stress/planted.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "support/process.h"

static const struct heap_calls *heap;
static volatile char *contested;

static void overflow(size_t size) {
    volatile char *block = heap->malloc(size);
    block[size] = 1;
    heap->free((void *)block);
}

static void use_after_free(size_t size) {
    volatile char *block = heap->malloc(size);
    heap->free((void *)block);
    if (size < MIB) block[0] = 1; /* a large block is unmapped by now, and would end the run with a fault */
}

/* On a thread that is gone by the time of the leak search, along with any copy of the pointer on its stack. */
static size_t leak_size;

/* An integer such as any program has, with the value that is likeliest to hide the leak. */
static volatile uintptr_t counter;

static void lose_block(size_t unused) {
    (void)unused;
    counter = (uint32_t)(uintptr_t)memset(heap->malloc(leak_size), 1, leak_size);
}

static void leak(size_t size) {
    leak_size = size;
    run_threads(1, lose_block);
}

static void write_contested(size_t number) {
    for (int count = 0; count < 100000; count++)
        *contested = (char)number;
}

static void race(size_t size) {
    contested = heap->malloc(size);
    run_threads(2, write_contested);
    heap->free((void *)contested);
}

void plant_bug(const char *name, const struct heap_calls *calls) {
    static const struct {
        const char *name;
        void (*commit)(size_t size);
    } bugs[] = {{"overflow", overflow}, {"use-after-free", use_after_free}, {"leak", leak}, {"race", race}};
    heap = calls;
    for (size_t index = 0; index < sizeof bugs / sizeof bugs[0]; index++) {
        if (strcmp(name, bugs[index].name) != 0) continue;
        /* Three calls rather than a loop, as valgrind shows one report for each call stack. */
        bugs[index].commit(48);
        bugs[index].commit(5000);
        bugs[index].commit(5000000);
        return;
    }
    fprintf(stderr, "stress: --plant takes overflow, use-after-free, leak or race, not \"%s\"\n", name);
    exit(2);
}
