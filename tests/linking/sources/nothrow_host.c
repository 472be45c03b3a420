/* A C program whose plug-in uses nothrow new: nothrow_host PATH. Built without PIE, its PLT stubs become the addresses
 * of malloc and free. It counts calls of dladdr, without which a plug-in's C++ runtime cannot be searched for. */
#include <dlfcn.h>
#include <stdint.h>

#include "workout.h"

static int searches;

int dladdr(const void *address, Dl_info *info) {
    searches++;
    return ((__typeof__(&dladdr))(uintptr_t)dlsym(RTLD_NEXT, "dladdr"))(address, info);
}

int main(int argc, char **argv) {
    void *(*volatile allocate)(size_t) = malloc;
    void (*volatile release)(void *) = free;
    release(allocate(1));
    CHECK(argc == 2 && dlopen(argv[1], RTLD_NOW));
    void *(*nothrow_new)(size_t, const void *) =
        (void *(*)(size_t, const void *))(uintptr_t)dlsym(RTLD_DEFAULT, "_ZnwmRKSt9nothrow_t");
    release(nothrow_new(64, ""));
    CHECK(searches == 0);
    CHECK(!nothrow_new(SIZE_MAX / 2, "") && searches > 0);
    return 0;
}
