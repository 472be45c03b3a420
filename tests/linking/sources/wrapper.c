/* A preloaded library of the kind that sandboxes and tracers use. Each wrapper allocates, as dlsym may. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

static void *next_after_allocating(const char *name) {
    free(calloc(1, 5000));
    free(malloc(32));
    return dlsym(RTLD_NEXT, name);
}

typedef long any_function(long, long, long, long, long, long);

#define WRAP(name)                                                                          \
    long wrap_##name(long a, long b, long c, long d, long e, long f) __asm__(#name);        \
    long wrap_##name(long a, long b, long c, long d, long e, long f) {                      \
        return ((any_function *)(uintptr_t)next_after_allocating(#name))(a, b, c, d, e, f); \
    }

WRAP(open)
WRAP(read)
WRAP(write)
WRAP(mmap)
WRAP(munmap)
WRAP(mremap)
WRAP(madvise)
WRAP(getenv)
WRAP(secure_getenv)
WRAP(getrandom)
WRAP(sysconf)
WRAP(clock_gettime)
WRAP(syscall)
