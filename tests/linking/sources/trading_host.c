/* Opens plug-ins past the global scope, trades blocks with each, and calls one of its functions:
 * trading_host lazy|now|namespace FUNCTION PATH... */
#include <dlfcn.h>
#include <stdint.h>

#include "trading.h"

const char *whose(void) {
    return "host";
}

static void *open_plug_in(const char *how, const char *path) {
    void *plug_in = strcmp(how, "namespace") == 0 ? dlmopen(LM_ID_NEWLM, path, RTLD_LAZY)
                                                  : dlopen(path, RTLD_DEEPBIND | (*how == 'l' ? RTLD_LAZY : RTLD_NOW));
    if (!plug_in) fprintf(stderr, "%s\n", dlerror());
    CHECK(plug_in);
    return plug_in;
}

/* The host's figures count a block only if the host's allocator made it. */
static size_t live_bytes(void) {
    struct mallinfo2 usage = mallinfo2();
    return usage.uordblks + usage.hblkhd;
}

static void trade(const struct trader *other) {
    for (int way = 0; way < WAYS_TO_ALLOCATE; way++) {
        for (size_t size = 8; size < 10000000; size *= 16) {
            size_t before = live_bytes();
            void *block = other->allocate(way, size);
            CHECK(size < 10000 || live_bytes() >= before + size);
            use_up(block, size);
            other->use_up(allocate_in_way(way, size), size);
        }
    }
}

int main(int argc, char **argv) {
    for (int index = 3; index < argc; index++) {
        void *plug_in = open_plug_in(argv[1], argv[index]);
        const struct trader *other = dlsym(plug_in, "trader");
        if (other) trade(other);
        int (*function)(void) = (int (*)(void))(uintptr_t)dlsym(plug_in, argv[2]);
        CHECK(function && function() == 0);
        CHECK(dlclose(plug_in) == 0);
    }
    return 0;
}
