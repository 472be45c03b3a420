/* The bounds of a thread's own stack, as libc gives them. */
#pragma once

#include "base/range.h"

/* The calling thread's, or an empty range if memory is short. It may call malloc. */
struct range os_own_stack(void);

/* Whether the address is in that thread's stack. The main thread's may have grown past its bounds, which then move. */
bool os_stack_reaches(struct range *stack, uintptr_t address);
