/* The dynamic symbol tables of loaded objects, read in place as the loader reads them.
 *
 * dlsym cannot do this job. It allocates when it fails, it does not say where a table's entry is, and for a function
 * whose address a non-PIE program takes it answers with that program's PLT stub. Nothing here allocates, and all of it
 * works before libc's constructor has run. */
#pragma once

#include <elf.h>
#include <stdbool.h>
#include <stdint.h>

/* Its pointers last while the object stays loaded. */
struct dynamic_object {
    uintptr_t bias;           /* what the loader added to the file's addresses */
    const Elf64_Dyn *dynamic; /* null in a static program */
};

/* The value of an entry of the dynamic section, or 0. */
uintptr_t dynamic_value(struct dynamic_object object, int64_t tag);

/* The table that such an entry points to, or null. */
const void *dynamic_table(struct dynamic_object object, int64_t tag);

/* The entry by which the object defines `name`, or null. */
const Elf64_Sym *dynamic_symbol(struct dynamic_object object, const char *name);

/* Where that entry leads, or 0. */
uintptr_t dynamic_address(struct dynamic_object object, const char *name);

/* Whether it is glibc's libc.so. */
bool dynamic_is_libc(struct dynamic_object object);

/* Returns true to stop at this object. */
typedef bool dynamic_visitor(struct dynamic_object object, void *context);

/* Visits the objects of our own namespace in the order of loading, which for those that the program started with is
 * the order of the global scope. Holds the loader's lock on its lists of objects, which is recursive. */
void os_visit_dynamic_objects(dynamic_visitor *visit, void *context);

/* Where a call to `name` ends up, past any PLT stub; or 0. */
uintptr_t os_first_definition(const char *name);
