/* A library that stands in front of malloc, as a profiler does. */
#include <stddef.h>

void *__libc_malloc(size_t size);

size_t malloc_calls;

void *malloc(size_t size) {
    malloc_calls++;
    return __libc_malloc(size);
}
