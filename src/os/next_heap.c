#include "os/next_heap.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>

#include "os/atomic.h"

#ifdef __GLIBC__
/* A static program has no second heap, and need not link the loader for our sake. */
#pragma weak dlsym

#define NEXT(type, name) ((type)(uintptr_t)dlsym(RTLD_NEXT, name))

static struct {
    void (*_Atomic free)(void *);
    void *(*_Atomic realloc)(void *, size_t);
    size_t (*_Atomic usable_size)(void *);
} found;

static void look_up(void) {
    struct mallinfo2 (*describe)(void) = NEXT(struct mallinfo2(*)(void), "mallinfo2");
    if (!describe) return;
    struct mallinfo2 usage = describe();
    if (usage.arena == 0 && usage.hblks == 0) return;
    STORE(&found.free, NEXT(void (*)(void *), "free"));
    STORE(&found.realloc, NEXT(void *(*)(void *, size_t), "realloc"));
    STORE(&found.usable_size, NEXT(size_t(*)(void *), "malloc_usable_size"));
}

static bool recall(struct next_heap *heap) {
    *heap = (struct next_heap){LOAD(&found.free), LOAD(&found.realloc), LOAD(&found.usable_size)};
    return heap->free && heap->realloc && heap->usable_size;
}

bool os_find_next_heap(struct next_heap *heap) {
    if (recall(heap)) return true;
    int saved_errno = errno;
    if (dlsym) look_up();
    errno = saved_errno;
    return recall(heap);
}
#else
bool os_find_next_heap(struct next_heap *heap) {
    (void)heap;
    return false;
}
#endif
