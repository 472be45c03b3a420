/* getrusage and times, wrapped so that the collector's helper processes do not show as the program's children. */
#include "base/compiler.h"
#include "os/children.h"

/* glibc declares the first parameter as an enum, and musl as an int. */
int wrapped_getrusage(int who, struct rusage *usage) __asm__("getrusage");

EXPORT int wrapped_getrusage(int who, struct rusage *usage) {
    return children_getrusage(who, usage);
}

/* Libraries use the name `times` for things of their own, which a plain definition here would displace. This one
 * answers only to references that were linked to glibc's. musl's loader has no versions to tell them by. */
#ifdef __GLIBC__
#if defined(__x86_64__)
__asm__(".symver wrapped_times, times@GLIBC_2.2.5");
#else
__asm__(".symver wrapped_times, times@GLIBC_2.17");
#endif

EXPORT clock_t wrapped_times(struct tms *usage) {
    return children_times(usage);
}
#endif
