/* Under sampling, most blocks that the program asks to have ignored have no record to say so in, yet may lead to blocks
 * that have. So their addresses are kept in a hash set. The free of such a block is not seen, and its address stays.
 * The lock of stack_totals guards the set. */
#pragma once

#include <stdint.h>

/* Does nothing if memory is short. */
void unrecorded_roots_add(uintptr_t address);

/* Within a survey. Passes over an address that is now in a recorded block, whose record is what counts. */
void unrecorded_roots_visit(void (*visit)(uintptr_t address));
