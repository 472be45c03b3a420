/* Writes a dump's lines: a keyword, then numbers in decimal, then perhaps a text. The caller holds every lock. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/compiler.h"
#include "inspect/stacks/modules.h"

/* Call once, before any other function here. False if memory is short. */
bool lines_start(void);

void lines_open(int channel);

/* `text` may be null. Its backslashes and line ends are escaped. */
void lines_add(const char *keyword, const uint64_t *numbers, size_t count, const char *text);

#define ADD_LINE(keyword, text, ...) \
    lines_add(keyword, (const uint64_t[]){__VA_ARGS__}, COUNT_OF(((const uint64_t[]){__VA_ARGS__})), text)

/* Returns whether all was written. The channel is left open. */
bool lines_finish(void);

/* The rest write each stack and module of a dump once, just before the first line that names it. */

/* False if memory is short. */
bool stack_lines_open(void);

/* Each returns the number to name it by. Account 0, which is none, has the empty stack. */
uint64_t stack_lines_for_account(uint32_t account);
uint64_t stack_lines_for_module(const struct module *module);
