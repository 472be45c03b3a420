#pragma once

#define HIDDEN_TEXT "what the library has hidden"
#define HIDDEN_SIZE sizeof HIDDEN_TEXT

enum way {
    BY_MALLOC,
    BY_CALLOC,
    BY_REALLOC,
    BY_ALIGNED_ALLOC,
    BY_NEW,
    BY_TAKING_OVER,
    BY_STRDUP,
    BY_SSCANF,
    WAY_COUNT
};

/* `offered` is a block of the caller's, which one way resizes. */
void hide(enum way way, void *offered);
char *reveal(enum way way);
