/* Registers fork handlers so that they fit glibc's own order of locks. */
#pragma once

#include "os/dynamic_symbols.h"

struct fork_handlers {
    void (*prepare)(void);
    void (*parent)(void);
    void (*child)(void);
};

/* Call once. `handlers` must last as long as the process. */
void os_handle_forks(const struct fork_handlers *handlers);

/* Has the same handlers run by the fork of another namespace's libc. */
void os_handle_forks_through(struct dynamic_object libc);
