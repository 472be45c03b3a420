/* Writes a dump's lines: a keyword, then numbers in decimal, then perhaps a text. The caller holds every lock. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/compiler.h"

/* Call once, before any other function here. False if memory is short. */
bool lines_start(void);

void lines_open(int channel);

/* `text` may be null. Its backslashes and line ends are escaped. */
void lines_add(const char *keyword, const uint64_t *numbers, size_t count, const char *text);

#define ADD_LINE(keyword, text, ...) \
    lines_add(keyword, (const uint64_t[]){__VA_ARGS__}, COUNT_OF(((const uint64_t[]){__VA_ARGS__})), text)

/* Closes the channel. Returns whether all was written. */
bool lines_close(void);
