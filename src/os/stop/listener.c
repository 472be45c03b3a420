#include "os/stop/listener.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "base/bits.h"
#include "base/protocol.h"
#include "os/clock.h"
#include "os/hooks.h"
#include "os/lock.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/stop/thread_list.h"
#include "os/syscall.h"

/* Once the main thread has exited, the listener looks this often whether it is all that keeps the process alive.
 * Until then it makes no call unasked, since a filter that has gone unnoticed may cover it. */
#define LOOK_PERIOD (50 * MILLISECOND)

/* Wakes the listener where RLIMIT_SIGPENDING leaves no room for a real-time signal. The kernel never raises it. */
#define SPARE_SIGNAL SIGSTKFLT

static void (*answer_request)(uint64_t token);
static int process_id;
static pthread_t listener;
static _Atomic uint32_t listener_id; /* 0 for none; released once it may be signalled, and acquired in start_thread */
static _Atomic bool has_main_exited;
static _Atomic int last_status; /* of the thread that was last seen to exit */
static _Atomic bool should_leave;
static _Atomic bool has_sent_spare;
static uint64_t programs_mask;

/* Held by a thread that has sent the listener away, until it has started the next. */
static struct lock absence_lock;
static _Atomic int absence_holder;

/* A listener is of no use unless it can answer, and the search for leaks at the end has to be able to stop it. */
static bool may_listen(void) {
    return answer_request && !os_sandbox_forbids(USE_OF_THREAD) && !os_sandbox_forbids(USE_OF_SOCKETS) &&
           !os_sandbox_forbids(USE_OF_STOP_SIGNAL);
}

/* Then it takes no system call to find that out, which a sandbox may forbid. */
static bool is_gone_for_good(void) {
    return !may_listen() && !LOAD(&listener_id);
}

static void wake_listener(void) {
    if (os_syscall(SYS_tgkill, process_id, LOAD(&listener_id), REQUEST_SIGNAL, 0, 0, 0) != -EAGAIN) return;
    atomic_store(&has_sent_spare, true);
    os_syscall(SYS_tgkill, process_id, LOAD(&listener_id), SPARE_SIGNAL, 0, 0, 0);
}

/* A program that has a use for the spare signal gets it back, and the listener no longer waits for it. */
static void give_up_spare(uint64_t *awaited) {
    *awaited &= ~bit(SPARE_SIGNAL - 1);
    os_begin_heeding_sandbox();
    os_syscall(SYS_kill, process_id, SPARE_SIGNAL, 0, 0, 0, 0);
    os_end_heeding_sandbox();
}

void os_note_exit_of_thread(int status) {
    if (is_gone_for_good()) return;
    if (os_process_id() != process_id) return;
    STORE(&last_status, status);
    if (os_thread_id() != process_id) return;
    STORE(&has_main_exited, true);
    wake_listener();
}

static void note_exit_of_main(void *unused) {
    (void)unused;
    os_note_exit_of_thread(0);
}

static void *listen(void *unused) {
    uint64_t awaited = bit(REQUEST_SIGNAL - 1) | bit(SPARE_SIGNAL - 1);
    os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, (long)&awaited, 0, sizeof awaited, 0, 0);
    os_syscall(SYS_prctl, PR_SET_NAME, (long)LISTENER_NAME, 0, 0, 0, 0);
    STORE_RELEASE(&listener_id, (uint32_t)os_thread_id());
    os_wake_all(&listener_id);
    while (!LOAD(&has_main_exited) || !thread_is_last()) {
        siginfo_t info = {0};
        const struct timespec *timeout = LOAD(&has_main_exited) ? &(struct timespec){0, LOOK_PERIOD} : NULL;
        long signal = os_syscall(SYS_rt_sigtimedwait, (long)&awaited, (long)&info, (long)timeout, sizeof awaited, 0, 0);
        if (signal == SPARE_SIGNAL && !atomic_exchange(&has_sent_spare, false)) give_up_spare(&awaited);
        if (signal == REQUEST_SIGNAL && info.si_code == SI_QUEUE) answer_request((uintptr_t)info.si_value.sival_ptr);
        if (atomic_load(&should_leave)) return unused;
    }

    /* The last thread's status is the process's. libc has that thread call exit, unless one left by a raw call. */
    if (LOAD(&last_status) != 0) os_syscall(SYS_exit, LOAD(&last_status), 0, 0, 0, 0, 0);
    os_swap_signal_mask(programs_mask | awaited);
    return unused;
}

static void start_thread(void) {
    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    __builtin_memcpy(&programs_mask, &old, sizeof programs_mask);
    STORE(&should_leave, false);
    STORE(&has_sent_spare, false);
    bool has_started = pthread_create(&listener, NULL, listen, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    while (has_started && !LOAD_ACQUIRE(&listener_id))
        os_wait(&listener_id, 0, SECOND);
}

static void end_thread(void) {
    atomic_store(&should_leave, true);
    wake_listener();
    pthread_join(listener, NULL);
    os_await_removal((int)LOAD(&listener_id));
    STORE(&listener_id, 0);
}

/* A vfork child has no listener. A signal handler that has interrupted the heap or an absence could wait for ever. */
static bool can_send_away(void) {
    if (locks_held > 0 || is_gone_for_good() || os_process_id() != process_id) return false;
    int own_id = os_thread_id();
    return own_id != LOAD(&absence_holder) && (uint32_t)own_id != LOAD(&listener_id);
}

long os_call_without_listener(syscall_function *function, long a, long b, long c, long d, long e, long f, long g) {
    if (!can_send_away()) return function(a, b, c, d, e, f, g);
    int cancellation = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    lock_acquire_atomically(&absence_lock);
    STORE(&absence_holder, os_thread_id());
    if (LOAD(&listener_id)) end_thread();
    long result = function(a, b, c, d, e, f, g);
    int saved_errno = errno;
    if (may_listen()) start_thread();
    errno = saved_errno;
    STORE(&absence_holder, 0);
    lock_release_atomically(&absence_lock);
    pthread_setcancelstate(cancellation, NULL);
    return result;
}

/* Each is a system call of that name too, and takes at most three integers or pointers. */
#define FOR_EACH_LONE_CALL(apply)                                                                          \
    apply(unshare) apply(setns) apply(capset) apply(setgroups) apply(setuid) apply(setgid) apply(setreuid) \
        apply(setregid) apply(setresuid) apply(setresgid)
#define FOR_EACH_LONE_FUNCTION(apply) FOR_EACH_LONE_CALL(apply) apply(seteuid) apply(setegid) apply(initgroups)

#define DEFINE_HOOK(name)                                                       \
    static syscall_function *libc_##name;                                       \
    static int hooked_##name(long a, long b, long c) {                          \
        return (int)os_call_without_listener(libc_##name, a, b, c, 0, 0, 0, 0); \
    }
FOR_EACH_LONE_FUNCTION(DEFINE_HOOK)

#define OR_IS_CALL(name) || number == SYS_##name

bool os_call_needs_one_thread(long number) {
    return false FOR_EACH_LONE_CALL(OR_IS_CALL);
}

#define LIST_HOOK(name) HOOK(#name, hooked_##name, libc_##name),

void os_start_listener(void (*answer)(uint64_t token)) {
    static pthread_key_t main_key;
    if (!answer_request) {
        if (pthread_key_create(&main_key, note_exit_of_main) != 0) return;
        const struct hook hooks[] = {FOR_EACH_LONE_FUNCTION(LIST_HOOK)};
        os_hook_libc(hooks, COUNT_OF(hooks));
    }
    answer_request = answer;
    process_id = os_process_id();
    absence_lock = (struct lock){0};
    STORE(&absence_holder, 0);
    STORE(&listener_id, 0);
    STORE(&has_main_exited, false);
    STORE(&last_status, 0);
    if (may_listen()) start_thread();
    pthread_setspecific(main_key, &main_key);
}

bool os_has_other_threads(void) {
    if (PROCESS_HAS_ONE_THREAD) return false;
    return os_is_sandboxed() || !(LOAD(&listener_id) ? thread_is_last() : thread_is_alone());
}
