/* Writes each stack and module of a dump once, just before the first line that names it. */
#pragma once

#include "inspect/stacks/modules.h"

/* False if memory is short. */
bool stack_lines_open(void);

/* Each returns the number to name it by. Account 0, which is none, has the empty stack. */
uint64_t stack_lines_for_account(uint32_t account);
uint64_t stack_lines_for_module(const struct module *module);
