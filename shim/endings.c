/* libpacmalloc-endings.so, which `pacmalloc leaks` and `pacmalloc profile` preload after the library, so that a process
 * also reports when it ends by _exit or by a signal. It is apart so that no other process has these calls wrapped.
 *
 * Its handler stands in for the default action, and is shown to the program as that. */
#include "endings.h"

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <time.h>
#include <unistd.h>

#include "base/compiler.h"

#pragma weak __pac_report_ending

/* Nanoseconds after which a signal that came at a bad moment comes again. */
#define RETRY_DELAY 100000

static const int fatal_signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM, SIGPIPE, SIGALRM,
                                    SIGABRT, SIGSEGV, SIGBUS,  SIGFPE,  SIGILL};

static struct {
    void (*exit)(int status);
    int (*sigaction)(int signal, const struct sigaction *action, struct sigaction *old);
    sighandler_t (*signal)(int signal, sighandler_t handler);
} next;

#define FIND_NEXT(function, name) ((function) = (__typeof__(function))(uintptr_t)dlsym(RTLD_NEXT, name))

/* Another library's constructor may come here before ours has run. */
static void find_next(void) {
    if (next.signal) return;
    FIND_NEXT(next.exit, "_exit");
    FIND_NEXT(next.sigaction, "sigaction");
    FIND_NEXT(next.signal, "signal");
}

static bool report(const char *ending, int signal) {
    return !__pac_report_ending || __pac_report_ending(ending, signal);
}

static bool send_again_soon(int signal) {
    timer_t timer;
    return timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal},
                        &timer) == 0 &&
           timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, RETRY_DELAY}}, NULL) == 0;
}

static bool can_wait(int signal) {
    return signal != SIGABRT && signal != SIGSEGV && signal != SIGBUS && signal != SIGFPE && signal != SIGILL;
}

static void report_and_die(int signal) {
    int saved_errno = errno;
    if (report("signal", signal) || !can_wait(signal) || !send_again_soon(signal)) {
        next.signal(signal, SIG_DFL);
        raise(signal); /* it is blocked until this returns, so a core shows where the program was */
    }
    errno = saved_errno;
}

static sighandler_t to_kernel(int signal, sighandler_t handler) {
    for (size_t index = 0; handler == SIG_DFL && index < COUNT_OF(fatal_signals); index++) {
        if (fatal_signals[index] == signal) return report_and_die;
    }
    return handler;
}

static sighandler_t to_program(sighandler_t handler) {
    return handler == report_and_die ? SIG_DFL : handler;
}

EXPORT int sigaction(int signal, const struct sigaction *action, struct sigaction *old) {
    find_next();
    struct sigaction stand_in = {.sa_handler = report_and_die, .sa_flags = SA_RESTART};
    bool is_default = action && to_kernel(signal, action->sa_handler) == report_and_die;
    int result = next.sigaction(signal, is_default ? &stand_in : action, old);
    if (result == 0 && old && old->sa_handler == report_and_die) *old = (struct sigaction){.sa_handler = SIG_DFL};
    return result;
}

EXPORT sighandler_t signal(int signal, sighandler_t handler) {
    find_next();
    return to_program(next.signal(signal, to_kernel(signal, handler)));
}

EXPORT void _exit(int status) {
    find_next();
    report("_exit", 0);
    for (;;)
        next.exit(status);
}

EXPORT void _Exit(int status) {
    _exit(status);
}

__attribute__((constructor)) static void stand_in_for_defaults(void) {
    for (size_t index = 0; index < COUNT_OF(fatal_signals); index++) {
        struct sigaction action;
        if (sigaction(fatal_signals[index], NULL, &action) == 0 && action.sa_handler == SIG_DFL)
            sigaction(fatal_signals[index], &action, NULL);
    }
}
