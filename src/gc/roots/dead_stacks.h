/* The parts of stacks that hold only stale words: below a thread's stack pointer, and in the stack that libc keeps
 * from a thread that has exited. Wherever there is doubt, the stack is left whole. */
#pragma once

#include "base/range.h"
#include "os/stop/world.h"

/* Adds them to a range set. False if memory is short. */
bool dead_stacks_add(struct scratch *set, const struct scratch *areas, const struct world *world);

/* Empty while the main thread runs. Its stack is never reused, so a program can get away with keeping data there. */
struct range frames_of_exited_main(const struct scratch *areas, const struct world *world);
