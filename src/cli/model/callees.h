/* Finds which function of another module a call goes to, by reading the instruction and the relocation that it leads
 * to.
 *
 * A stack begins at the allocator's caller, and the heap's entry points leave no trace of which one was called. But a
 * rule for LeakSanitizer may name it. */
#pragma once

#include "cli/model/dump.h"

/* Of the stack's innermost call. Null for a call through a pointer or within the module, and if the file has gone. */
const char *callee_of(const struct stack *stack);
