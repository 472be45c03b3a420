/* The parts of stacks that hold only stale words: below a thread's stack pointer, and in the stack that libc keeps
 * from a thread that has exited. Wherever there is doubt, the stack is left whole. */
#pragma once

#include "os/stop/world.h"

/* Adds them to a range set. False if memory is short. */
bool dead_stacks_add(struct scratch *set, const struct scratch *areas, const struct world *world);
