/* Preloaded before libgc, which starts its marker threads only for a program that has threads or asks for them. */
#include <dlfcn.h>

void GC_init(void);

static void call_next(const char *name) {
    ((void (*)(void))dlsym(RTLD_NEXT, name))();
}

/* libgc calls this too, from within either function. */
void GC_init(void) {
    static int depth;
    if (depth++ > 0) return;
    call_next("GC_init");
    call_next("GC_start_mark_threads");
}
