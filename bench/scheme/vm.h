#pragma once

#include "scheme/values.h"

/* `vm` must be a local of the thread's outermost function. The caller pushes the world first. */
void vm_start(struct vm *vm);
void vm_end(struct vm *vm);

/* Returns the value's place on the stack, which holds while the stack and the value move. */
size_t vm_push(struct vm *vm, value word);

/* Calls a procedure with no arguments. */
value vm_call(struct vm *vm, value procedure);
