#include "os/stop/tracee.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include "base/bits.h"
#include "os/stop/machine.h"
#include "os/stop/warden.h"
#include "os/syscall.h"

/* Real-time signals can queue by the thousand, and the kernel walks the queue for each look. */
#define PEEKS_MAX 128

/* wait4 has no timeout, so the tracer sleeps on SIGCHLD, which the action copied from the program might suppress. */
void tracee_prepare_tracer(void) {
    struct kernel_sigaction by_default = {0};
    os_syscall(SYS_rt_sigaction, SIGCHLD, (long)&by_default, 0, sizeof by_default.mask, 0, 0);
}

bool tracee_ask(long request, const struct tracee *tracee, long address, long data) {
    warden_note_life();
    return os_syscall(SYS_ptrace, request, tracee->id, address, data, 0, 0) == 0;
}

uint64_t tracee_pending_signals(const struct tracee *tracee) {
    struct {
        uint64_t index;
        uint32_t flags, count;
    } next = {0, 0, 1};
    siginfo_t info = {0};
    uint64_t signals = 0;
    while (next.index < PEEKS_MAX &&
           os_syscall(SYS_ptrace, PTRACE_PEEKSIGINFO, tracee->id, (long)&next, (long)&info, 0, 0) == 1) {
        signals |= bit((unsigned)info.si_signo - 1);
        next.index++;
    }
    return signals;
}

void tracee_run(struct tracee *tracee, long request, int signal) {
    tracee->state = RUNNING;
    tracee_ask(request, tracee, 0, signal);
}

/* False if there is no news. Otherwise `signal` is what it has stopped for, unless it has gone. */
static bool take_news(struct tracee *tracee, int *signal) {
    int status = 0;
    long result = os_syscall(SYS_wait4, tracee->id, (long)&status, __WALL | WNOHANG, 0, 0, 0);
    warden_note_life();
    if (result == 0) return false;
    int event = status >> 16;
    tracee->state = result < 0 || !WIFSTOPPED(status) || event == PTRACE_EVENT_EXIT ? GONE : STOPPED;
    if (tracee->state == GONE) tracee_ask(PTRACE_DETACH, tracee, 0, 0);
    *signal = event ? INTERRUPTION : WSTOPSIG(status);
    return true;
}

static void sleep_until_news(void) {
    uint64_t signals = bit(SIGCHLD - 1);
    os_syscall(SYS_rt_sigtimedwait, (long)&signals, 0, (long)&(struct timespec){0, PATIENCE_TICK}, sizeof signals, 0,
               0);
}

bool tracee_await(struct tracee *tracee, int signal, struct patience *patience) {
    while (tracee->state == RUNNING) {
        int arrived = 0;
        if (!take_news(tracee, &arrived)) {
            if (patience_has_run_out(patience)) return false;
            sleep_until_news();
        } else if (tracee->state == STOPPED && arrived != signal) {
            if (signal == INTERRUPTION) tracee_ask(PTRACE_INTERRUPT, tracee, 0, 0);
            tracee_run(tracee, PTRACE_CONT, arrived);
        } else {
            *patience = (struct patience){0};
        }
    }
    return true;
}

bool tracees_have_news(void) {
    siginfo_t info = {0};
    long result = os_syscall(SYS_waitid, P_ALL, 0, (long)&info, WEXITED | WSTOPPED | WNOHANG | WNOWAIT | __WALL, 0, 0);
    return result != 0 || info.si_pid != 0;
}

bool tracee_is_held(struct tracee *tracee) {
    struct tracee news = {.id = tracee->id};
    if (tracee->state == PARKED && !tracee->has_woken && take_news(&news, &tracee->held_signal))
        tracee->has_woken = news.state == STOPPED;
    return tracee->state == STOPPED || tracee->has_woken;
}
