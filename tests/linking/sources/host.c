/* A C program that loads plug-ins: host run|take|trade PATH... */
#include <dlfcn.h>
#include <malloc.h>
#include <stdint.h>

#include "workout.h"

static uintptr_t find(void *plug_in, const char *name) {
    if (!plug_in) fprintf(stderr, "%s\n", dlerror());
    CHECK(plug_in && dlsym(plug_in, name));
    return (uintptr_t)dlsym(plug_in, name);
}

static void *run_and_unload(void *path) {
    void *plug_in = dlopen(path, RTLD_NOW);
    CHECK(((int (*)(void))find(plug_in, "plug_in_main"))() == 0);
    CHECK(dlclose(plug_in) == 0);
    return use_every_tier(NULL);
}

/* On a thread, which then exits with the plug-in gone. */
static void run(char *path) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run_and_unload, path) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
    run_and_unload(path);
}

static void take_blocks(void *plug_in) {
    for (size_t size = 8; size < 10000000; size *= 4) {
        char *block = ((void *(*)(size_t))find(plug_in, "plug_in_allocate"))(size);
        block[size - 1] = 'x';
        CHECK(malloc_usable_size(block) >= size);
        block = realloc(block, 2 * size);
        CHECK(block[size - 1] == 'x');
        free(block);
    }
}

static void give_blocks(void *plug_in) {
    for (size_t size = 8; size < 10000000; size *= 4)
        ((void (*)(void *))find(plug_in, "plug_in_free"))(malloc(size));
}

int main(int argc, char **argv) {
    for (int index = 2; index < argc; index++) {
        if (strcmp(argv[1], "run") == 0) {
            run(argv[index]);
            continue;
        }
        void *plug_in = dlopen(argv[index], RTLD_NOW | RTLD_DEEPBIND);
        take_blocks(plug_in);
        if (strcmp(argv[1], "trade") == 0) give_blocks(plug_in);
    }
    work_out();
    return 0;
}
