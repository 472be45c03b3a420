#pragma once

#define HIDDEN_TEXT "what the library has hidden"
#define HIDDEN_SIZE sizeof HIDDEN_TEXT

enum way { BY_MALLOC, BY_CALLOC, BY_REALLOC, BY_ALIGNED_ALLOC, BY_NEW, BY_STRDUP, WAY_COUNT };

void hide(enum way way);
char *reveal(enum way way);
