#include "os/stop/world.h"

#include <pthread.h>
#include <signal.h>

#include "os/scheduler.h"
#include "os/stop/by_ptrace.h"
#include "os/stop/by_signal.h"
#include "os/stop/machine.h"
#include "os/stop/thread_list.h"
#include "os/stop/warden.h"
#include "os/syscall.h"

#define LATE_THREAD "a thread did not stop in time"

static enum { ALONE, BY_PTRACE, BY_SIGNAL } method;

/* Such a child has borrowed its parent's record of the thread, and libc makes the clock's number from the id there. */
bool world_is_our_own(void) {
    clockid_t clock = 0;
    return pthread_getcpuclockid(pthread_self(), &clock) == 0 && ~(clock >> 3) == os_thread_id();
}

static bool start_list(struct world *world, const void *live_stack) {
    world->threads.length = 0;
    world->registers.length = 0;
    world->sleeper_count = 0;
    stack_t signal_stack = {0};
    os_syscall(SYS_sigaltstack, 0, (long)&signal_stack, 0, 0, 0, 0);
    return world_add_thread(world,
                            (struct thread_roots){(uintptr_t)live_stack, (uintptr_t)__builtin_thread_pointer(),
                                                  (uintptr_t)signal_stack.ss_sp, os_thread_id() == os_process_id()});
}

static const char *stop_others(struct world *world, const void *live_stack, bool by_signal) {
    if (!by_signal && children_share_pid_namespace()) {
        enum ptrace_outcome outcome = ptrace_stop(world);
        method = BY_PTRACE;
        if (outcome != PTRACE_DENIED) return outcome == PTRACE_STOPPED ? NULL : LATE_THREAD;
        start_list(world, live_stack);
    }
    method = BY_SIGNAL;
    return signal_stop(world) ? NULL : "a thread did not answer the stop signal";
}

const char *world_stop(struct world *world, const void *live_stack, enum stop_method wanted) {
    bool by_signal = wanted == STOP_BY_SIGNAL || (wanted == STOP_AS_IS_SAFE && !tracer_can_divert_threads());
    method = ALONE;
    if (warden_lingers()) return LATE_THREAD;
    if (!start_list(world, live_stack)) return "there is no memory to list the threads";
    if (thread_is_alone()) return NULL;
    return thread_list_prepare() ? stop_others(world, live_stack, by_signal)
                                 : "the threads cannot be listed from /proc";
}

bool world_is_still_stopped(void) {
    return method == ALONE || (method == BY_PTRACE ? warden_is_holding() : signal_is_holding());
}

void world_resume(void) {
    if (method == BY_PTRACE) ptrace_resume();
    if (method == BY_SIGNAL) signal_resume();
}
