#include "os/next_heap.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>

#include "os/atomic.h"
#include "os/namespaces.h"
#include "os/output.h"

#ifdef __GLIBC__
/* A static program has no second heap, and need not link the loader for our sake. */
#pragma weak dlsym

static struct {
    _Atomic uintptr_t describe;
    _Atomic uintptr_t free;
    _Atomic uintptr_t realloc;
    _Atomic uintptr_t usable_size;
    _Atomic bool is_in_use; /* released after the rest are set; acquired in os_find_next_heap */
} found;

/* The first answer stands: a later one may come from after the rebinding. */
static bool remember(_Atomic uintptr_t *function, const char *name) {
    uintptr_t unset = 0;
    helgrind_ignore(function, sizeof *function);
    if (!LOAD(function)) atomic_compare_exchange_strong(function, &unset, (uintptr_t)dlsym(RTLD_NEXT, name));
    return LOAD(function) != 0;
}

static bool remember_all(void) {
    return dlsym && remember(&found.free, "free") && remember(&found.realloc, "realloc") &&
           remember(&found.usable_size, "malloc_usable_size") && remember(&found.describe, "mallinfo2");
}

void os_remember_next_heap(void) {
    remember_all();
}

static bool has_handed_out_memory(void) {
    if (!remember_all()) return false;
    struct mallinfo2 usage = ((struct mallinfo2(*)(void))LOAD(&found.describe))();
    return usage.arena > 0 || usage.hblks > 0;
}

/* A libc's own code lies between its header and its dynamic section. */
static void note_own_heap(const struct other_libc *libc, void *has_own_heap) {
    uintptr_t address = dynamic_address(libc->object, "malloc");
    *(bool *)has_own_heap |= address > libc->object.bias && address < (uintptr_t)libc->object.dynamic;
}

static void blame_namespaces(void) {
    bool has_own_heap = false;
    os_visit_other_libcs(note_own_heap, &has_own_heap);
    if (!has_own_heap) return;
    os_print_reason("a namespace made by dlmopen or LD_AUDIT has a heap of its own, and its blocks cannot cross: ",
                    "free them there, or preload libpacmalloc.so, which shares its heap with dlmopen's");
}

bool os_find_next_heap(struct next_heap *heap) {
    if (!LOAD_ACQUIRE(&found.is_in_use)) {
        int saved_errno = errno;
        bool is_in_use = has_handed_out_memory();
        errno = saved_errno;
        if (!is_in_use) {
            blame_namespaces();
            return false;
        }
        STORE_RELEASE(&found.is_in_use, true);
    }
    *heap = (struct next_heap){(void (*)(void *))LOAD(&found.free), (void *(*)(void *, size_t))LOAD(&found.realloc),
                               (size_t(*)(void *))LOAD(&found.usable_size)};
    return true;
}
#else
bool os_find_next_heap(struct next_heap *heap) {
    (void)heap;
    return false;
}
#endif
