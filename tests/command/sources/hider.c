/* A library that keeps each of its pointers inverted. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hider.h"

void *_Znwm(size_t size); /* operator new, which the preload defines */

static uintptr_t hidden[WAY_COUNT];

static char *allocate(enum way way, void *offered) {
    char *text = NULL;
    switch (way) {
    case BY_MALLOC:
        return malloc(HIDDEN_SIZE);
    case BY_CALLOC:
        return calloc(1, HIDDEN_SIZE);
    case BY_REALLOC:
        return realloc(realloc(NULL, 5000), HIDDEN_SIZE);
    case BY_ALIGNED_ALLOC:
        return aligned_alloc(64, HIDDEN_SIZE);
    case BY_NEW:
        return _Znwm(HIDDEN_SIZE);
    case BY_TAKING_OVER:
        return realloc(offered, HIDDEN_SIZE);
    case BY_SSCANF:
        return sscanf(HIDDEN_TEXT, "%m[a-z ]", &text) == 1 ? text : NULL;
    default:
        return strdup(HIDDEN_TEXT);
    }
}

void hide(enum way way, void *offered) {
    hidden[way] = ~(uintptr_t)memcpy(allocate(way, offered), HIDDEN_TEXT, HIDDEN_SIZE);
}

char *reveal(enum way way) {
    return (char *)~hidden[way];
}
