/* Blocks that are made or resized in unusual ways. */
#include <signal.h>
#include <stdint.h>

#include "lose.h"

static void *volatile shrunk[20000];

APART void fail_to_grow(void) {
    void *block = malloc(3000);
    if (realloc(block, PTRDIFF_MAX / 2)) abort();
    LOSE(block);
}

APART void shrink_many(void) {
    for (size_t index = 0; index < sizeof shrunk / sizeof *shrunk; index++)
        shrunk[index] = realloc(malloc(2000), 500);
}

APART void on_signal(int number) {
    LOSE(malloc((size_t)number));
}

APART void signal_self(void) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL);
    raise(SIGUSR1);
    passing = NULL;
}

int main(void) {
    fail_to_grow();
    shrink_many();
    signal_self();
    wipe_stack();
    return 0;
}
