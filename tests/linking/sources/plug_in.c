/* A plug-in with thread-local data, which trades blocks with its host. */
#include "workout.h"

static _Thread_local char scratch[4096];

int plug_in_main(void) {
    memset(scratch, 1, sizeof scratch);
#ifdef CALLS_PACMALLOC
    void *pac_malloc(size_t size);
    void pac_free(void *block);
    for (size_t size = 8; size < 10000000; size *= 2)
        pac_free(memset(pac_malloc(size), 1, 8));
#endif
    return scratch[100] - 1;
}

void *plug_in_allocate(size_t size) {
    return malloc(size);
}

void plug_in_free(void *block) {
    free(block);
}
