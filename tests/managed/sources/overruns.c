/* Overruns a block from malloc in a blocking function, and again after a collection. */
#include <pacmalloc_managed.h>
#include <stdlib.h>

static void *overrun(void *block) {
    ((volatile char *)block)[10] = 1;
    return NULL;
}

int main(void) {
    struct pac_managed_thread *thread = pac_managed_attach(pac_managed_create(NULL, 0));
    pac_managed_call_blocking(thread, overrun, malloc(10));
    pac_managed_shared_root(thread);
    pac_managed_collect(thread, PAC_MANAGED_COMPACT);
    overrun(malloc(10));
    return 0;
}
