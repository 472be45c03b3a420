/* The functions of pacmalloc.h that are about the heap as a whole. */
#include "pacmalloc.h"

#include <errno.h>

#include "api/sized.h"
#include "heap/check.h"
#include "heap/heap.h"
#include "inspect/residency.h"
#include "inspect/usage.h"
#include "typed/scopes.h"

const char *pac_version(void) {
    return PACMALLOC_VERSION;
}

void *pac_malloc(size_t size) {
    return heap_allocate(size);
}

void *pac_calloc(size_t count, size_t size) {
    return heap_allocate_zeroed(count, size);
}

void *pac_realloc(void *block, size_t size) {
    return heap_reallocate(block, size);
}

void *pac_aligned_alloc(size_t alignment, size_t size) {
    if (is_power_of_two(alignment)) return heap_allocate_aligned(alignment, size);
    errno = EINVAL;
    return NULL;
}

void pac_free(void *block) {
    heap_free(block);
}

size_t pac_usable_size(void *block) {
    return heap_usable_size(block);
}

size_t pac_trim(void) {
    return heap_trim(false);
}

void pac_get_stats(struct pac_stats *stats, size_t size) {
    struct pac_stats all = usage_stats();
    copy_sized(stats, size, &all, sizeof all);
}

void pac_get_footprint(struct pac_footprint *footprint, size_t size) {
    struct pac_footprint all = residency_measure();
    copy_sized(footprint, size, &all, sizeof all);
}

const char *pac_check_heap(void) {
    const char *broken = heap_check();
    return broken ? broken : scopes_check(typed_thread);
}
