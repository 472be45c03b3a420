#include "os/sandbox.h"

#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/hooks.h"
#include "os/seccomp_filter.h"
#include "os/syscall.h"

static struct {
    int (*prctl)(int option, long a, long b, long c, long d);
    syscall_function *syscall;
} libc;

/* The calls of os/channel.c, with those arguments that are always the same. */
static const struct {
    enum sandbox_use use;
    struct filtered_call call;
} channel_calls[] = {
    {USE_OF_SOCKETS, {SYS_socket, {AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC}}},
    {USE_OF_SOCKETS, {SYS_setsockopt, {0, SOL_SOCKET, SO_SNDTIMEO}}},
    {USE_OF_SOCKETS, {SYS_connect, {0}}},
    {USE_OF_SOCKETS, {SYS_getsockopt, {0, SOL_SOCKET, SO_PEERCRED}}},
    {USE_OF_SOCKETS, {SYS_getuid, {0}}},
    {USE_OF_SOCKETS, {SYS_sendto, {0, 0, 0, MSG_NOSIGNAL}}},
    {USE_OF_SOCKETS, {SYS_close, {0}}},
    {USE_OF_FILES, {SYS_openat, {AT_FDCWD, 0, O_PATH | O_DIRECTORY | O_CLOEXEC}}},
    {USE_OF_FILES, {SYS_openat, {0, 0, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC}}},
    {USE_OF_FILES, {SYS_close, {0}}},
};

/* A filter counts from before it is installed, since it may be for every thread. */
static _Atomic unsigned filter_count;
static _Atomic bool is_punished[USE_COUNT];

/* Libraries probe for seccomp by passing no filter. */
bool os_call_confines(long number, long first, long second, long third) {
    if (number == SYS_prctl) return (int)first == PR_SET_SECCOMP && ((int)second == SECCOMP_MODE_STRICT || third);
    if (number != SYS_seccomp) return false;
    return (int)first == SECCOMP_SET_MODE_STRICT ? (int)second == 0 : (int)first == SECCOMP_SET_MODE_FILTER && third;
}

/* A positive result is a descriptor if one was asked for, and otherwise the thread that could not take the filter. */
static bool is_success(long number, long flags, long result) {
    return result == 0 || (result > 0 && number == SYS_seccomp && flags & SECCOMP_FILTER_FLAG_NEW_LISTENER);
}

/* The filter is read only once the kernel has found it valid. */
static void note_outcome(long number, long first, long second, long third, long result) {
    if (!is_success(number, second, result)) {
        atomic_fetch_sub(&filter_count, 1);
        return;
    }
    bool is_strict = number == SYS_prctl ? (int)second == SECCOMP_MODE_STRICT : (int)first == SECCOMP_SET_MODE_STRICT;
    for (size_t index = 0; index < COUNT_OF(channel_calls); index++) {
        if (is_strict || seccomp_filter_punishes((const void *)third, &channel_calls[index].call))
            STORE(&is_punished[channel_calls[index].use], true);
    }
}

static int hooked_prctl(int option, long a, long b, long c, long d) {
    if (!os_call_confines(SYS_prctl, option, a, b)) return libc.prctl(option, a, b, c, d);
    atomic_fetch_add(&filter_count, 1);
    int result = libc.prctl(option, a, b, c, d);
    note_outcome(SYS_prctl, option, a, b, result);
    return result;
}

static long hooked_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (!os_call_confines(number, a, b, c)) return libc.syscall(number, a, b, c, d, e, f);
    atomic_fetch_add(&filter_count, 1);
    long result = libc.syscall(number, a, b, c, d, e, f);
    note_outcome(number, a, b, c, result);
    return result;
}

void os_watch_for_sandbox(void) {
    const struct hook hooks[] = {HOOK("prctl", hooked_prctl, libc.prctl),
                                 HOOK("syscall", hooked_syscall, libc.syscall)};
    os_hook_libc(hooks, COUNT_OF(hooks));
}

bool os_is_sandboxed(void) {
    return LOAD(&filter_count) > 0;
}

bool os_sandbox_punishes(enum sandbox_use use) {
    return LOAD(&is_punished[use]);
}
