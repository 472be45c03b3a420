/* Calls operator new for too much, with no C++ runtime that could throw. */
#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>

int main(void) {
    void *(*new_one)(size_t) = (void *(*)(size_t))(uintptr_t)dlsym(RTLD_DEFAULT, "_Znwm");
    return new_one(SIZE_MAX / 2) != NULL;
}
