/* glibc's own allocator, when something in the process reaches it past us, as an RTLD_DEEPBIND plug-in does. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct next_heap {
    void (*free)(void *block);
    void *(*realloc)(void *block, size_t size);
    size_t (*usable_size)(void *block);
};

/* False unless that allocator is there and has handed out memory. Asks the dynamic loader, so it is only for a
 * pointer that is not ours, where the alternative is to abort. */
bool os_find_next_heap(struct next_heap *heap);
