/* The namespaces that dlmopen makes, each with a copy of libc of its own.
 *
 * They are found as a debugger finds them, through the loader's r_debug records, which list them from glibc 2.35. */
#pragma once

#include "os/dynamic_symbols.h"

struct r_debug;

struct other_libc {
    struct dynamic_object object;
    unsigned namespace_number; /* below 16; it is used again once the namespace is empty */
    bool is_loading;           /* the loader is mapping objects into the namespace, and has not relocated those */
};

typedef void other_libc_visitor(const struct other_libc *libc, void *context);

/* Visits the libc of each namespace but the first, under the loader's lock on its lists. */
void os_visit_other_libcs(other_libc_visitor *visit, void *context);

/* The loader's record of the first namespace, or null if the program has none or we are in another. */
const struct r_debug *os_loader_record(void);

/* Whether the loader is mapping objects into any later namespace. Takes no lock. */
bool os_is_loading_a_namespace(const struct r_debug *first);
