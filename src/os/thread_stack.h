/* Tells which part of a stack no longer matters. It knows glibc's stacks by their shape, and says nothing of others.
 * Every range given here is readable. */
#pragma once

#include "base/range.h"

/* The stack of the thread whose thread pointer lies in this mapping, or an empty range. */
struct range stack_of_thread(uintptr_t thread_pointer, struct range mapping);

/* If the mapping is a stack that libc has made and so still owns, where the thread's record starts; or else 0. A stack
 * that the program supplied has a record too, but is the program's to use again. */
uintptr_t record_of_stack(struct range mapping);

/* Whether the thread may be running on a coroutine's or a signal's stack that is itself a local array. Frames that
 * are still needed then lie below the stack pointer. */
bool may_be_on_inner_stack(struct range stack, uintptr_t live_stack);

/* The general registers that the lowest signal frame in `*stack` has saved, or an empty range. Moves past them. */
struct range take_signal_registers(struct range *stack);
