/* How the shim exports a function under a standard name. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "os/dynamic_symbols.h"

/* Weak, so that a program linked with the archive can still define the name itself, as it can with libc's. */
#define REPLACEABLE(name, function) \
    extern __typeof__(function)(name) __attribute__((weak, alias(#function), visibility("default")))

/* Whether a call to `name` reaches our function. The addresses are nearly always equal, and the volatile keeps the
 * compiler from answering for the linker. But once a non-PIE program takes a function's address, its PLT stub is that
 * address for everyone, and only the symbol tables say what is behind it. */
#define IS_BOUND_TO(name, function)                                      \
    ((volatile uintptr_t){(uintptr_t)(name)} == (uintptr_t)(function) || \
     os_first_definition(#name) == (uintptr_t)(function))

/* Ours, whatever `malloc` and `free` are bound to. */
void *shim_malloc(size_t size);
void shim_free(void *block);
