/* Loses blocks for good: no stale copy of a pointer stays on the stack. */
#pragma once

#include <stdlib.h>
#include <string.h>

#define APART __attribute__((noinline, unused)) static

static void *volatile passing;

#define LOSE(expression) (passing = (expression), passing = NULL)

APART void wipe_stack(void) {
    char area[16384];
    explicit_bzero(area, sizeof area);
}
