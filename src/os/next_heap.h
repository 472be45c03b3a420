/* glibc's own allocator, when something in the process has reached it past us. A plug-in opened with RTLD_DEEPBIND
 * does in a program that is linked with the archive, and so does a caller of dlsym(RTLD_NEXT, "malloc"). */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct next_heap {
    void (*free)(void *block);
    void *(*realloc)(void *block, size_t size);
    size_t (*usable_size)(void *block);
};

/* False unless that allocator is there and has handed out memory. Asks the dynamic loader, so it is only for a
 * pointer that is not ours, where the alternative is to abort. If a namespace's heap may be the cause, it says so. */
bool os_find_next_heap(struct next_heap *heap);

/* Must come before libc's symbols are rebound, after which the loader would answer with our own functions. */
void os_remember_next_heap(void);
