/* Tells whether stacks of different dumps are the same, by giving each distinct one a number. The empty stack's is 0.
 */
#pragma once

#include "cli/model/dump.h"

enum likeness {
    SAME_CALLS,     /* at the same places in the same files. It needs no names. */
    SAME_FUNCTIONS, /* whatever their lines and addresses, and so across builds */
};

guint stack_key(const struct stack *stack, enum likeness likeness);
