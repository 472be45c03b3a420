/* What a host and its plug-in each offer the other: the allocator that their own references are bound to. */
#pragma once

#include <malloc.h>

#include "workout.h"

enum { WAYS_TO_ALLOCATE = 10 };

struct trader {
    void *(*allocate)(int way, size_t size);
    void (*use_up)(void *block, size_t size);
};

void *__libc_malloc(size_t size);

static inline void *allocate_in_way(int way, size_t size) {
    void *block = NULL;
    switch (way) {
    case 0:
        return malloc(size);
    case 1:
        return calloc(size, 1);
    case 2:
        return realloc(NULL, size);
    case 3:
        return reallocarray(NULL, size, 1);
    case 4:
        return memalign(64, size);
    case 5:
        return aligned_alloc(8, size);
    case 6:
        return valloc(size);
    case 7:
        return pvalloc(size);
    case 8:
        return __libc_malloc(size);
    default:
        return posix_memalign(&block, 64, size) == 0 ? block : NULL;
    }
}

static inline void use_up(void *block, size_t size) {
    CHECK(block && malloc_usable_size(block) >= size);
    ((char *)block)[size - 1] = 'x';
    char *bigger = (char *)realloc(block, 2 * size);
    CHECK(bigger && bigger[size - 1] == 'x');
    free(bigger);
}
