/* The C allocation functions, with glibc's behaviour wherever the standards leave a choice. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

#include "heap/heap.h"
#include "os/memory.h"
#include "pacmalloc.h"
#include "symbols.h"

void *shim_malloc(size_t size) {
    return heap_allocate(size);
}

void shim_free(void *block) {
    heap_free(block);
}

static void *shim_calloc(size_t count, size_t size) {
    return heap_allocate_zeroed(count, size);
}

static void *shim_realloc(void *block, size_t size) {
    return heap_reallocate(block, size);
}

/* glibc takes an alignment that is not a power of two to mean the next one. */
static void *shim_memalign(size_t alignment, size_t size) {
    if (alignment > SIZE_MAX / 2 + 1) {
        errno = EINVAL;
        return NULL;
    }
    return heap_allocate_aligned(alignment <= GRANULE ? GRANULE : 2 * bit(highest_bit(alignment - 1)), size);
}

static void *shim_aligned_alloc(size_t alignment, size_t size) {
    return LIKELY(is_power_of_two(alignment)) ? heap_allocate_aligned(alignment, size)
                                              : pac_aligned_alloc(alignment, size);
}

static int shim_posix_memalign(void **result, size_t alignment, size_t size) {
    if (!is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
    void *block = heap_allocate_aligned(alignment, size);
    if (!block) return ENOMEM;
    *result = block;
    return 0;
}

static void *shim_valloc(size_t size) {
    return heap_allocate_aligned(os_page_size(), size);
}

static void *shim_pvalloc(size_t size) {
    return shim_valloc(max_size(round_up(size, os_page_size()), size));
}

static size_t shim_malloc_usable_size(void *block) {
    return heap_usable_size(block);
}

REPLACEABLE(malloc, shim_malloc);
REPLACEABLE(free, shim_free);
REPLACEABLE(calloc, shim_calloc);
REPLACEABLE(realloc, shim_realloc);
REPLACEABLE(memalign, shim_memalign);
REPLACEABLE(aligned_alloc, shim_aligned_alloc);
REPLACEABLE(posix_memalign, shim_posix_memalign);
REPLACEABLE(valloc, shim_valloc);
REPLACEABLE(pvalloc, shim_pvalloc);
REPLACEABLE(malloc_usable_size, shim_malloc_usable_size);

/* The rest go through the process's own realloc and free, which may be the executable's. */
static void *shim_reallocarray(void *block, size_t count, size_t size) {
    size_t bytes = 0;
    if (!__builtin_mul_overflow(count, size, &bytes)) return realloc(block, bytes);
    errno = ENOMEM;
    return NULL;
}

/* The size is not trusted: the address gives the class as quickly, and is never wrong. */
static void shim_free_sized(void *block, size_t size) {
    (void)size;
    free(block);
}

static void shim_free_aligned_sized(void *block, size_t alignment, size_t size) {
    (void)alignment, (void)size;
    free(block);
}

REPLACEABLE(reallocarray, shim_reallocarray);
REPLACEABLE(free_sized, shim_free_sized);
REPLACEABLE(free_aligned_sized, shim_free_aligned_sized);

/* glibc's own names for them. In musl these are an allocator for its own use, which it locks in its own order. */
#ifdef HAS_GLIBC
REPLACEABLE(__libc_malloc, shim_malloc);
REPLACEABLE(__libc_free, shim_free);
REPLACEABLE(__libc_calloc, shim_calloc);
REPLACEABLE(__libc_realloc, shim_realloc);
REPLACEABLE(__libc_memalign, shim_memalign);
REPLACEABLE(__libc_valloc, shim_valloc);
REPLACEABLE(__libc_pvalloc, shim_pvalloc);
REPLACEABLE(__libc_reallocarray, shim_reallocarray);
#endif
