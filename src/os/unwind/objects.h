/* The executable and the libraries that the loader has mapped. */
#pragma once

#include <stdbool.h>

#include "base/range.h"

/* Its pointers last while it stays loaded. */
struct loaded_object {
    uintptr_t bias; /* what the loader added to the file's addresses */
    struct range span;
    struct range first_mapping;
    struct range code;
    size_t code_offset;         /* in the file */
    const char *name;           /* as the loader was given it; empty for the executable */
    const uint8_t *frame_index; /* .eh_frame_hdr, or null */
    const uint8_t *build_id;
    size_t build_id_size;
    bool is_from_go;
};

/* Takes the loader's lock. */
void os_visit_objects(void (*visit)(const struct loaded_object *object));

/* Takes no lock, but needs glibc 2.35. */
bool os_object_at(uintptr_t address, struct loaded_object *object);

bool os_object_is_libc(const struct loaded_object *object);

/* False for musl's, which is libc too. */
bool os_object_is_loader(const struct loaded_object *object);

/* A path that holds in any directory, with a NUL. */
void os_object_path(const struct loaded_object *object, char *path, size_t size);

struct loaded_object os_executable(void);

/* A descriptor, or a negative number. */
int os_open_executable(void);

/* Sets each address to that of the function of its name, or to 0. It finds one that any object exports, and one that
 * the executable has only in its symbol table. */
void os_find_functions(const char *const *names, uintptr_t *addresses, size_t count);

/* Our constructor runs before libc's. Call this from it before dlopen, which would run libc's with no arguments. */
void os_start_libc(int argument_count, char **arguments, char **environment);
