/* Loses a block under a name in each of Rust's two manglings. */
#include "lose.h"

void legacy(void) __asm__("_ZN4shop14Cache$LT$T$GT$4fill17h0123456789abcdefE");
void version_0(void) __asm__("_RNvMCs1234_4shopINtB2_5CachehE4lose.llvm.123");

__attribute__((noinline)) void legacy(void) {
    LOSE(malloc(200));
}

__attribute__((noinline)) void version_0(void) {
    LOSE(malloc(100));
}

int main(void) {
    legacy();
    version_0();
    return 0;
}
