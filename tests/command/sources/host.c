/* Loads, runs and unloads each plug-in in turn, and prints where it was. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

#include "lose.h"

int main(int count, char **paths) {
    for (int index = 1; index < count; index++) {
        void *plug_in = dlopen(paths[index], RTLD_NOW);
        void *work = plug_in ? dlsym(plug_in, "work") : NULL;
        if (!work) return 1;
        printf("%p\n", work);
        ((void (*)(void))(uintptr_t)work)();
        dlclose(plug_in);
    }
    wipe_stack();
    return 0;
}
