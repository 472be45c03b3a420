/* C++'s replaceable operators under their Itanium ABI names. They are C, so the library needs no C++ runtime. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The forms that others are defined in terms of. A call to one of these reaches the program's own, if it has one. */
void *_Znwm(size_t size);
void *_Znam(size_t size);
void *_ZnwmSt11align_val_t(size_t size, size_t alignment);
void *_ZnamSt11align_val_t(size_t size, size_t alignment);
void _ZdlPv(void *block);
void _ZdaPv(void *block);
void _ZdlPvSt11align_val_t(void *block, size_t alignment);
void _ZdaPvSt11align_val_t(void *block, size_t alignment);

/* Whether the program has left all of those to us. */
bool operators_are_ours(void);

/* Runs the new_handler and tries again until there is a block, or throws std::bad_alloc. `alignment` is 0 for the
 * plain form, and `caller` is an address in the calling code. The archive and the shared library each define it. */
void *operator_new_failed(size_t size, size_t alignment, const void *caller);

/* For when there is no C++ runtime to throw with. */
_Noreturn void operator_new_cannot_throw(size_t size);
