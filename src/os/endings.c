#include "os/endings.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <ucontext.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "os/hooks.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/syscall.h"

/* Nanoseconds after which a signal that came at a bad moment comes again. */
#define RETRY_DELAY 100000

/* Not SIGSYS, which says that a sandbox has refused a call. */
static const int fatal_signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,   SIGPIPE, SIGALRM, SIGUSR1,
                                    SIGUSR2, SIGXCPU, SIGXFSZ, SIGVTALRM, SIGPROF, SIGIO,   SIGPWR,
                                    SIGABRT, SIGSEGV, SIGBUS,  SIGFPE,    SIGILL,  SIGTRAP};

typedef sighandler_t signal_function(int signal, sighandler_t handler);

static struct {
    void (*exit)(int status);
    int (*daemon)(int keeps_directory, int keeps_streams);
    int (*sigaction)(int signal, const struct sigaction *action, struct sigaction *old);
    signal_function *signal;
    signal_function *sysv_signal;
    signal_function *sigset;
} libc;

static ending_watcher *watch;
static bool are_hooks_in_place;

/* The thread that is inside `daemon`, or 0. */
static _Atomic(pthread_t) daemonizer;

/* Threads that are entering a sandbox. */
static _Atomic unsigned suspension_count;

/* Of a PID namespace, as of the last fork. */
static bool is_first_process;

/* The program's handler for each signal whose action is `run_once`. */
static _Atomic(sighandler_t) one_shot_handlers[NSIG];

/* The fatal signal that a stand-in has taken, and in which process, since a child inherits or shares these. */
static _Atomic int taken_signal;
static _Atomic int taken_in_process; /* released after the signal is stored, and acquired in end_by */

/* Not the whole signal frame, whose gaps still hold what earlier calls left there. */
#if defined(__x86_64__)
static struct ending interrupted_at(const mcontext_t *machine) {
    const size_t red_zone = 128;
    const size_t vectors_offset = 160; /* of xmm0, in the layout of fxsave */
    const size_t vectors_size = 16 * 16;
    return (struct ending){.live_stack = (uintptr_t)machine->gregs[REG_RSP] - red_zone,
                           .registers = {range_of(machine->gregs, REG_RSP * sizeof(greg_t)),
                                         range_of((char *)machine->fpregs + vectors_offset, vectors_size)}};
}
#else
static struct ending interrupted_at(const mcontext_t *machine) {
    const size_t vectors_offset = 16; /* of v0, in the first record */
    const size_t vectors_size = 32 * 16;
    return (struct ending){.live_stack = machine->sp,
                           .registers = {range_of(machine->regs, sizeof machine->regs),
                                         range_of((const char *)machine->__reserved + vectors_offset, vectors_size)}};
}
#endif

static bool send_again_soon(int signal) {
    int timer = 0;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal};
    struct itimerspec delay = {.it_value = {0, RETRY_DELAY}};
    return os_syscall(SYS_timer_create, CLOCK_MONOTONIC, (long)&event, (long)&timer, 0, 0, 0) == 0 &&
           os_syscall(SYS_timer_settime, timer, 0, (long)&delay, 0, 0, 0) == 0;
}

static bool can_wait(int signal) {
    return signal != SIGABRT && signal != SIGSEGV && signal != SIGBUS && signal != SIGFPE && signal != SIGILL &&
           signal != SIGTRAP;
}

static void raise_by_default(int signal) {
    libc.sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    os_syscall(SYS_tgkill, os_process_id(), os_thread_id(), signal, 0, 0, 0);
}

/* The signal is blocked until this returns, so a core shows where the program was. */
static void report_and_die(int signal, siginfo_t *info, void *context) {
    (void)info;
    int saved_errno = errno;
    STORE(&taken_signal, signal);
    STORE_RELEASE(&taken_in_process, os_process_id());
    struct ending ending = interrupted_at(&((const ucontext_t *)context)->uc_mcontext);
    ending.way = "signal";
    ending.signal = signal;
    os_begin_heeding_sandbox();
    if (watch(&ending) || !can_wait(signal) || !send_again_soon(signal)) raise_by_default(signal);
    os_end_heeding_sandbox();
    errno = saved_errno;
}

static const struct sigaction stand_in = {.sa_sigaction = report_and_die, .sa_flags = SA_SIGINFO | SA_RESTART};

/* The kernel ignores the default action of a signal that is sent to a container's first process. */
static bool is_watched(int signal) {
    if (LOAD(&suspension_count) > 0 || os_sandbox_forbids(USE_OF_STAND_IN)) return false;
    for (size_t index = 0; index < COUNT_OF(fatal_signals); index++) {
        if (fatal_signals[index] == signal) return !can_wait(signal) || os_process_id() != 1;
    }
    return false;
}

/* For a signal whose action has just become the default. Another thread may have set a new one since. */
static void put_stand_in_back(int signal) {
    struct sigaction old;
    if (libc.sigaction(signal, &stand_in, &old) == 0 && old.sa_handler != SIG_DFL) libc.sigaction(signal, &old, NULL);
}

static void take_stand_in_away(int signal) {
    struct sigaction old;
    if (libc.sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, &old) == 0 &&
        old.sa_sigaction != report_and_die)
        libc.sigaction(signal, &old, NULL);
}

/* Leaves a stand-in for each signal that is watched and has the default action, and for no other. */
static void review_stand_ins(void) {
    if (!are_hooks_in_place || os_sandbox_forbids(USE_OF_STAND_IN)) return;
    int saved_errno = errno;
    for (const int *signal = fatal_signals; signal < fatal_signals + COUNT_OF(fatal_signals); signal++) {
        struct sigaction action;
        if (libc.sigaction(*signal, NULL, &action) != 0) continue;
        if (action.sa_handler == SIG_DFL && is_watched(*signal)) put_stand_in_back(*signal);
        if (action.sa_sigaction == report_and_die && !is_watched(*signal)) take_stand_in_away(*signal);
    }
    errno = saved_errno;
}

void os_suspend_stand_ins(void) {
    atomic_fetch_add(&suspension_count, 1);
    review_stand_ins();
}

void os_resume_stand_ins(void) {
    if (atomic_fetch_sub(&suspension_count, 1) == 1) review_stand_ins();
}

/* It has the flags and mask that the program gave. A handler that takes one argument ignores the others. */
static void run_once(int signal, siginfo_t *info, void *context) {
    struct sigaction programs = {.sa_handler = LOAD(&one_shot_handlers[signal])};
    if (!os_is_sandboxed()) put_stand_in_back(signal);
    programs.sa_sigaction(signal, info, context);
}

/* Returns the handler that the kernel is to have in place of one that it will reset. */
static sighandler_t wrap_one_shot(int signal, sighandler_t handler) {
    const struct sigaction wrapper = {.sa_sigaction = run_once};
    if (handler == SIG_DFL || handler == SIG_IGN || handler == SIG_ERR || handler == wrapper.sa_handler ||
        !is_watched(signal))
        return handler;
    STORE(&one_shot_handlers[signal], handler);
    return wrapper.sa_handler;
}

static sighandler_t one_shot_handler_of(int signal) {
    return signal > 0 && signal < NSIG ? LOAD(&one_shot_handlers[signal]) : SIG_DFL;
}

/* Makes an action of the kernel's what the program has set. */
static void hide_ours(struct sigaction *action, sighandler_t one_shot) {
    if (action->sa_sigaction == report_and_die) *action = (struct sigaction){.sa_handler = SIG_DFL};
    if (action->sa_sigaction == run_once) action->sa_handler = one_shot;
}

static int hooked_sigaction(int signal, const struct sigaction *action, struct sigaction *old) {
    sighandler_t one_shot = one_shot_handler_of(signal);
    struct sigaction ours;
    if (action) {
        ours = action->sa_handler == SIG_DFL && is_watched(signal) ? stand_in : *action;
        if (ours.sa_flags & SA_RESETHAND) ours.sa_handler = wrap_one_shot(signal, ours.sa_handler);
    }
    int result = libc.sigaction(signal, action ? &ours : NULL, old);
    if (result == 0 && old) hide_ours(old, one_shot);
    return result;
}

static sighandler_t set_handler(signal_function *set, int signal, sighandler_t handler, bool is_one_shot) {
    sighandler_t one_shot = one_shot_handler_of(signal);
    struct sigaction old = {.sa_handler = set(signal, is_one_shot ? wrap_one_shot(signal, handler) : handler)};
    if (handler == SIG_DFL && is_watched(signal)) put_stand_in_back(signal);
    hide_ours(&old, one_shot);
    return old.sa_handler;
}

static sighandler_t hooked_signal(int signal, sighandler_t handler) {
    return set_handler(libc.signal, signal, handler, false);
}

static sighandler_t hooked_sysv_signal(int signal, sighandler_t handler) {
    return set_handler(libc.sysv_signal, signal, handler, true);
}

static sighandler_t hooked_sigset(int signal, sighandler_t handler) {
    return set_handler(libc.sigset, signal, handler, false);
}

/* Without the stand-in, a signal that it has taken would have ended the process before this thread could. */
static void end_by(const char *way) {
    watch(&(struct ending){.way = way});
    int process = LOAD_ACQUIRE(&taken_in_process);
    if (!process || os_sandbox_forbids(USE_OF_STAND_IN) || process != os_process_id()) return;
    int signal = LOAD(&taken_signal);
    raise_by_default(signal);
    os_begin_heeding_sandbox();
    os_swap_signal_mask(~bit(signal - 1));
    os_end_heeding_sandbox();
}

static void on_quick_exit(void) {
    end_by("quick_exit");
}

static void on_exit_of_process(void *unused) {
    (void)unused;
    end_by("exit");
}

static void hooked_exit(int status) {
    end_by("_exit");
    libc.exit(status);
}

void os_note_raw_exit_of_process(void) {
    end_by("exit_group");
}

/* daemon forks, and the parent leaves by a call within libc. So the last that is seen of it is its fork handler. */
static int hooked_daemon(int keeps_directory, int keeps_streams) {
    STORE(&daemonizer, pthread_self());
    int result = libc.daemon(keeps_directory, keeps_streams);
    STORE(&daemonizer, 0);
    return result;
}

static void after_fork_in_parent(void) {
    if (LOAD(&daemonizer) == pthread_self()) end_by("daemon");
}

static void after_fork_in_child(void) {
    bool was_suspended = atomic_exchange(&suspension_count, 0) > 0;
    if (os_sandbox_forbids(USE_OF_STAND_IN)) return;
    bool was_first = is_first_process;
    is_first_process = os_process_id() == 1;
    if (was_suspended || is_first_process != was_first) review_stand_ins();
}

/* Unlike atexit's, a handler that belongs to no library runs after every library's destructors. */
int __cxa_atexit(void (*handler)(void *), void *argument, void *library);

void os_watch_endings(ending_watcher *watcher) {
    const struct hook hooks[] = {
        HOOK("_exit", hooked_exit, libc.exit),
        HOOK("_Exit", hooked_exit, libc.exit),
        HOOK("daemon", hooked_daemon, libc.daemon),
        HOOK("sigaction", hooked_sigaction, libc.sigaction),
        HOOK("__sigaction", hooked_sigaction, libc.sigaction),
        HOOK("signal", hooked_signal, libc.signal),
        HOOK("bsd_signal", hooked_signal, libc.signal),
        HOOK("ssignal", hooked_signal, libc.signal),
        HOOK("sigset", hooked_sigset, libc.sigset),
        HOOK("sysv_signal", hooked_sysv_signal, libc.sysv_signal),
        HOOK("__sysv_signal", hooked_sysv_signal, libc.sysv_signal),
    };
    watch = watcher;
    __cxa_atexit(on_exit_of_process, NULL, NULL);
    at_quick_exit(on_quick_exit);
    are_hooks_in_place = os_hook_libc(hooks, COUNT_OF(hooks));
    if (!are_hooks_in_place) return;
    is_first_process = os_process_id() == 1;
    pthread_atfork(NULL, after_fork_in_parent, after_fork_in_child);
    review_stand_ins();
}
