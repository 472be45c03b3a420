/* What the kernel handed the process at exec. Usable before any constructor has run, libc's included. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Null if the variable is unset, and always in a setuid or otherwise privileged program. */
const char *os_trusted_variable(const char *name);

/* Whether a constructor gets main's arguments. */
bool os_constructors_have_arguments(void);

/* A random number, fixed for the process and different for each `purpose` and each copy of the library.
 * Makes no system call. */
uint64_t os_random(unsigned purpose);

/* An address near the top of the address space, however many bits that has. */
uintptr_t os_address_space_top(void);

/* Where the main thread's frames end, and the arguments begin; or 0 if libc does not say. */
uintptr_t os_first_frame(void);

/* Whether libc's constructor is still to run, and so those of all other libraries. */
bool os_is_before_libc(void);
