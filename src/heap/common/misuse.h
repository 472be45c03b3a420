/* Ends a program that has broken the heap's rules. */
#pragma once

#include "base/compiler.h"

enum misuse {
    DOUBLE_FREE,
    USE_OF_FREED,
    INVALID_POINTER,
    INTERIOR_POINTER,
    BROKEN_TAG,
    BROKEN_LINK,
    OVERFLOW,
    WRITE_AFTER_FREE,
    RELEASE_OF_DEAD,
    USE_OF_DEAD,
    CLOSED_SCOPE,
    NO_SCOPE,
};

/* Prints one line that names the fault and the address, then aborts. */
COLD _Noreturn void report_misuse(enum misuse fault, const void *address);
