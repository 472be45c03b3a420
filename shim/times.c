/* times, wrapped as getrusage is. Libraries use that name for things of their own, which a plain definition here would
 * displace, so this one answers only to references that were linked to glibc's. musl's loader cannot tell them apart.
 */
#include "base/compiler.h"
#include "os/children.h"

__asm__(".symver wrapped_times, times@" VERSION_OF_TIMES);

EXPORT clock_t wrapped_times(struct tms *usage) {
    return children_times(usage);
}
