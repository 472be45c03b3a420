/* How a dump is spelt: lines of a keyword, then numbers in decimal, then perhaps a text.
 *
 * They stream through one fixed buffer, so a dump of any length needs no heap. The caller holds every lock. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/compiler.h"
#include "inspect/stacks/modules.h"

/* Call once, before any other function here. False if memory is short. */
bool dump_lines_start(void);

void dump_lines_open(int channel);

/* `text` may be null. Its backslashes and line ends are escaped. */
void dump_lines_add(const char *keyword, const uint64_t *numbers, size_t count, const char *text);

#define DUMP_LINE(keyword, text, ...) \
    dump_lines_add(keyword, (const uint64_t[]){__VA_ARGS__}, COUNT_OF(((const uint64_t[]){__VA_ARGS__})), text)

/* Returns whether all was written. The channel is left open. */
bool dump_lines_finish(void);

/* The rest write each stack and module of a dump once, just before the first line that names it. */

/* False if memory is short. */
bool dump_lines_begin_stacks(void);

/* Each returns the number to name it by. Account 0, which is none, has the empty stack. */
uint64_t dump_lines_stack_of(uint32_t account);
uint64_t dump_lines_module(const struct module *module);
