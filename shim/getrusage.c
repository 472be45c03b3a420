/* getrusage, wrapped so that the collector's helper processes do not show as the program's children. */
#include "base/compiler.h"
#include "os/children.h"

/* glibc declares the first parameter as an enum, and musl as an int. */
int wrapped_getrusage(int who, struct rusage *usage) __asm__("getrusage");

EXPORT int wrapped_getrusage(int who, struct rusage *usage) {
    return children_getrusage(who, usage);
}
