#include "os/stop/raw_calls.h"

#include "base/compiler.h"
#include "os/endings.h"
#include "os/hooks.h"
#include "os/sandbox.h"
#include "os/stop/listener.h"
#include "os/syscall.h"

static syscall_function *libc_syscall;
static int (*libc_prctl)(int option, long a, long b, long c, long d);

static long enter_sandbox(long number, long a, long b, long c, long d, long e, long unused) {
    (void)unused;
    os_suspend_stand_ins();
    long result = os_enter_sandbox(libc_syscall, number, a, b, c, d, e);
    os_resume_stand_ins();
    return result;
}

static long hooked_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (number == SYS_exit_group) os_note_raw_exit_of_process();
    if (number == SYS_exit) os_note_exit_of_thread((int)a);
    if (os_call_confines(number, a, b, c)) return os_call_without_listener(enter_sandbox, number, a, b, c, d, e, f);
    if (os_call_needs_one_thread(number)) return os_call_without_listener(libc_syscall, number, a, b, c, d, e, f);
    return libc_syscall(number, a, b, c, d, e, f);
}

static int hooked_prctl(int option, long a, long b, long c, long d) {
    return os_call_confines(SYS_prctl, option, a, b) ? (int)hooked_syscall(SYS_prctl, option, a, b, c, d, 0)
                                                     : libc_prctl(option, a, b, c, d);
}

void os_watch_raw_calls(void) {
    const struct hook hooks[] = {HOOK("syscall", hooked_syscall, libc_syscall),
                                 HOOK("prctl", hooked_prctl, libc_prctl)};
    os_hook_libc(hooks, COUNT_OF(hooks));
}
