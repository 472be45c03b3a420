#include "heap/common/secret.h"

#include "base/bits.h"
#include "os/process.h"

uintptr_t heap_secret;

/* Top bits 10 also set it apart from small negative numbers and from text. */
void secret_choose(void) {
    heap_secret = (os_random(0) | bit(63) | bit(0)) & ~bit(62);
}
