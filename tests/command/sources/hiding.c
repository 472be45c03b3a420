/* Keeps blocks in ways that the collector can and cannot see, allocates for a while, and then uses them. With an
 * argument, it uses only those that can be seen. */
#include <stdint.h>

#include "lose.h"

static volatile uintptr_t freed, resized, changed, lost;
static char *volatile past_end;
static volatile struct __attribute__((packed, aligned(8))) {
    char kind;
    void *block;
} packed;

#define MAKER(name, size)                     \
    APART void make_##name(void) {            \
        (name) = ~(uintptr_t)calloc(1, size); \
    }

MAKER(freed, 100)
MAKER(resized, 20000)
MAKER(changed, 6000000)
MAKER(lost, 300)

APART void make_visible(void) {
    past_end = (char *)malloc(64) + 64;
    packed.block = malloc(64);
}

APART void work(void) {
    for (int count = 0; count < 10000; count++)
        free(malloc(1000));
}

int main(int count, char **arguments) {
    (void)arguments;
    make_freed();
    make_resized();
    make_changed();
    make_lost();
    make_visible();
    wipe_stack();
    work();
    free(past_end - 64);
    free(packed.block);
    if (count > 1) return 0;
    free((void *)~freed);
    free(realloc((void *)~resized, 30000));
    ((volatile char *)~changed)[5000000] = 1;
    return 0;
}
