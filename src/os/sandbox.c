#include "os/sandbox.h"

#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/hooks.h"
#include "os/memory.h"
#include "os/syscall.h"

static struct {
    int (*prctl)(int option, long a, long b, long c, long d);
    syscall_function *syscall;
} libc;

/* Set before the filter is, since it may be for every thread. */
static _Atomic bool is_sandboxed;

/* Libraries probe for seccomp by passing no filter. */
static void note_call(long number, long first, long second, long third) {
    bool by_prctl = number == SYS_prctl && first == PR_SET_SECCOMP && (second == SECCOMP_MODE_STRICT || third);
    bool by_seccomp = number == SYS_seccomp &&
                      (first == SECCOMP_SET_MODE_STRICT ? second == 0 : first == SECCOMP_SET_MODE_FILTER && third);
    if (by_prctl || by_seccomp) STORE(&is_sandboxed, true);
}

static int hooked_prctl(int option, long a, long b, long c, long d) {
    note_call(SYS_prctl, option, (int)a, b);
    return libc.prctl(option, a, b, c, d);
}

static long hooked_syscall(long number, long a, long b, long c, long d, long e, long f) {
    note_call(number, (int)a, (int)b, c);
    return libc.syscall(number, a, b, c, d, e, f);
}

void os_watch_for_sandbox(void) {
    const struct hook hooks[] = {HOOK("prctl", hooked_prctl, libc.prctl),
                                 HOOK("syscall", hooked_syscall, libc.syscall)};
    os_hook_libc(hooks, COUNT_OF(hooks));
}

bool os_is_sandboxed(void) {
    return LOAD(&is_sandboxed);
}

/* The file's second number, in pages. */
size_t os_resident_size(void) {
    if (os_is_sandboxed()) return 0;
    long file = os_syscall(SYS_openat, AT_FDCWD, (long)"/proc/thread-self/statm", O_RDONLY | O_CLOEXEC, 0, 0, 0);
    if (file < 0) return 0;
    char line[64] = {0};
    os_syscall(SYS_read, file, (long)line, sizeof line - 1, 0, 0, 0);
    os_syscall(SYS_close, file, 0, 0, 0, 0, 0);
    size_t pages = 0;
    size_t blanks = 0;
    for (const char *next = line; *next && blanks < 2; next++) {
        blanks += *next == ' ';
        if (blanks == 1 && *next != ' ') pages = pages * 10 + (size_t)(*next - '0');
    }
    return pages * os_page_size();
}
