/* The procedures that are written in C. Their arguments lie on the value stack, and have been counted. */
#pragma once

#include "scheme/values.h"

#define PRIMITIVE(function)                                                                                      \
    static value function(__attribute__((unused)) struct vm *vm, __attribute__((unused)) const value *arguments, \
                          __attribute__((unused)) size_t count)

#define ANY_NUMBER SIZE_MAX

/* Each ends with an entry that has no name. */
extern const struct primitive data_primitives[];
extern const struct primitive number_primitives[];
extern const struct primitive table_primitives[];
extern const struct primitive thread_primitives[];

/* The procedures that are written in Scheme. */
extern const char prelude[];
