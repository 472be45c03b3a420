/* For LD_AUDIT. The loader gives it a libc of its own before any preloaded library runs. */
#include <link.h>
#include <stdlib.h>

unsigned la_version(unsigned version) {
    free(malloc(100));
    return version;
}
