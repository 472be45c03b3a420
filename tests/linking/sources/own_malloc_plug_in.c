/* A plug-in whose own malloc has to come before libc's. */
#include "workout.h"

static _Alignas(16) char pool[16];

void *malloc(size_t size) {
    return size <= sizeof pool ? pool : NULL;
}

int plug_in_main(void) {
    void *(*volatile bound)(size_t) = malloc;
    return bound(1) != pool;
}
