/* How the shim exports a function under a standard name. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Weak, so that a program linked with the archive can still define the name itself, as it can with libc's. */
#define REPLACEABLE(name, function) \
    extern __typeof__(function)(name) __attribute__((weak, alias(#function), visibility("default")))

/* Whether the linker bound `name` to our function. The volatile keeps the compiler from answering for it. */
#define IS_BOUND_TO(name, function) ((volatile uintptr_t){(uintptr_t)(name)} == (uintptr_t)(function))

/* Ours, whatever `malloc` and `free` are bound to. */
void *shim_malloc(size_t size);
void shim_free(void *block);
