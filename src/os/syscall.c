#include "os/syscall.h"

#include <errno.h>

#include "base/compiler.h"
#include "os/atomic.h"

static syscall_screen *_Atomic screen;

void os_screen_syscalls(syscall_screen *holds_back) {
    STORE(&screen, holds_back);
}

ALWAYS_INLINE long enter_kernel(long number, long a, long b, long c, long d, long e, long f) {
#if defined(__x86_64__)
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
#elif defined(__aarch64__)
    register long x8 __asm__("x8") = number;
    register long x0 __asm__("x0") = a;
    register long x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c;
    register long x3 __asm__("x3") = d;
    register long x4 __asm__("x4") = e;
    register long x5 __asm__("x5") = f;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
#else
#error "pacmalloc supports x86-64 and arm64"
#endif
}

/* Apart, so that an ordinary call leaves none of its addresses on the stack. */
static COLD long call_if_let(long number, long a, long b, long c, long d, long e, long f) {
    bool is_held_back = LOAD(&screen)(&(struct filtered_call){(int)number, {a, b, c, d, e, f}});
    return is_held_back ? -EPERM : enter_kernel(number, a, b, c, d, e, f);
}

long os_syscall(long number, long a, long b, long c, long d, long e, long f) {
    return UNLIKELY(LOAD(&screen)) ? call_if_let(number, a, b, c, d, e, f) : enter_kernel(number, a, b, c, d, e, f);
}
