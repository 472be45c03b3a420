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

/* Nanoseconds between looks at a listener that has been joined. The kernel counts it for a little longer. */
#define EXIT_POLL_PERIOD (MILLISECOND / 50)

static void (*answer_request)(uint64_t token);
static int process_id;
static pthread_t listener;
static _Atomic uint32_t listener_id; /* 0 for none; released once it may be signalled, and acquired in start_thread */
static _Atomic bool has_main_exited;
static _Atomic int last_status; /* of the thread that was last seen to exit */
static _Atomic bool should_leave;
static uint64_t programs_mask;

/* Held by a thread that has sent the listener away, until it has started the next. */
static struct lock absence_lock;
static _Atomic int absence_holder;

static bool signal_listener(int signal) {
    return os_syscall(SYS_tgkill, process_id, LOAD(&listener_id), signal, 0, 0, 0) == 0;
}

static void note_exit_of_thread(int status) {
    if (os_is_sandboxed() && !LOAD(&listener_id)) return;
    if (os_process_id() != process_id) return;
    STORE(&last_status, status);
    if (os_thread_id() != process_id) return;
    STORE(&has_main_exited, true);
    signal_listener(REQUEST_SIGNAL);
}

static void note_exit_of_main(void *unused) {
    (void)unused;
    note_exit_of_thread(0);
}

static void *listen(void *unused) {
    uint64_t request = bit(REQUEST_SIGNAL - 1);
    os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, (long)&request, 0, sizeof request, 0, 0);
    os_syscall(SYS_prctl, PR_SET_NAME, (long)LISTENER_NAME, 0, 0, 0, 0);
    STORE_RELEASE(&listener_id, (uint32_t)os_thread_id());
    os_wake_all(&listener_id);
    while (!LOAD(&has_main_exited) || !thread_is_last()) {
        siginfo_t info = {0};
        const struct timespec *timeout = LOAD(&has_main_exited) ? &(struct timespec){0, LOOK_PERIOD} : NULL;
        long signal = os_syscall(SYS_rt_sigtimedwait, (long)&request, (long)&info, (long)timeout, sizeof request, 0, 0);
        if (signal == REQUEST_SIGNAL && info.si_code == SI_QUEUE) answer_request((uintptr_t)info.si_value.sival_ptr);
        if (atomic_load(&should_leave)) return unused;
    }

    /* The last thread's status is the process's. libc has that thread call exit, unless one left by a raw call. */
    if (LOAD(&last_status) != 0) os_syscall(SYS_exit, LOAD(&last_status), 0, 0, 0, 0, 0);
    os_swap_signal_mask(programs_mask | request);
    return unused;
}

static void start_thread(void) {
    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    __builtin_memcpy(&programs_mask, &old, sizeof programs_mask);
    STORE(&should_leave, false);
    bool has_started = pthread_create(&listener, NULL, listen, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    while (has_started && !LOAD_ACQUIRE(&listener_id))
        os_wait(&listener_id, 0, SECOND);
}

/* The kernel forgets a thread's id and takes it off the process's list under one lock, which sigpending waits for. */
static void end_thread(void) {
    atomic_store(&should_leave, true);
    signal_listener(REQUEST_SIGNAL);
    pthread_join(listener, NULL);
    while (signal_listener(0))
        os_sleep(EXIT_POLL_PERIOD);
    os_syscall(SYS_rt_sigpending, (long)&(uint64_t){0}, sizeof(uint64_t), 0, 0, 0, 0);
    STORE(&listener_id, 0);
}

/* A vfork child has no listener. A signal handler that has interrupted the heap or an absence could wait for ever. */
static bool can_send_away(void) {
    if (locks_held > 0 || (os_is_sandboxed() && !LOAD(&listener_id)) || os_process_id() != process_id) return false;
    int own_id = os_thread_id();
    return own_id != LOAD(&absence_holder) && (uint32_t)own_id != LOAD(&listener_id);
}

static long call_alone(syscall_function *function, long a, long b, long c, long d, long e, long f, long g) {
    if (!can_send_away()) return function(a, b, c, d, e, f, g);
    int cancellation = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    lock_acquire_atomically(&absence_lock);
    STORE(&absence_holder, os_thread_id());
    if (LOAD(&listener_id)) end_thread();
    long result = function(a, b, c, d, e, f, g);
    int saved_errno = errno;
    if (!os_is_sandboxed()) start_thread();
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

#define DEFINE_HOOK(name)                                         \
    static syscall_function *libc_##name;                         \
    static int hooked_##name(long a, long b, long c) {            \
        return (int)call_alone(libc_##name, a, b, c, 0, 0, 0, 0); \
    }
FOR_EACH_LONE_FUNCTION(DEFINE_HOOK)

static syscall_function *libc_prctl;
static syscall_function *libc_syscall;

static int hooked_prctl(long option, long a, long b, long c, long d) {
    return (int)(os_call_confines(SYS_prctl, option, a, b) ? call_alone(libc_prctl, option, a, b, c, d, 0, 0)
                                                           : libc_prctl(option, a, b, c, d, 0, 0));
}

#define OR_IS_CALL(name) || number == SYS_##name

static long hooked_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (number == SYS_exit) note_exit_of_thread((int)a);
    bool is_lone = os_call_confines(number, a, b, c) FOR_EACH_LONE_CALL(OR_IS_CALL);
    return is_lone ? call_alone(libc_syscall, number, a, b, c, d, e, f) : libc_syscall(number, a, b, c, d, e, f);
}

#define LIST_HOOK(name) HOOK(#name, hooked_##name, libc_##name),

void os_start_listener(void (*answer)(uint64_t token)) {
    static pthread_key_t main_key;
    if (!answer_request) {
        if (pthread_key_create(&main_key, note_exit_of_main) != 0) return;
        const struct hook hooks[] = {FOR_EACH_LONE_FUNCTION(LIST_HOOK) LIST_HOOK(prctl) LIST_HOOK(syscall)};
        os_hook_libc(hooks, COUNT_OF(hooks));
    }
    answer_request = answer;
    process_id = os_process_id();
    absence_lock = (struct lock){0};
    STORE(&absence_holder, 0);
    STORE(&listener_id, 0);
    STORE(&has_main_exited, false);
    STORE(&last_status, 0);
    if (!os_is_sandboxed()) start_thread();
    pthread_setspecific(main_key, &main_key);
}

bool os_has_other_threads(void) {
    if (PROCESS_HAS_ONE_THREAD) return false;
    return os_is_sandboxed() || !(LOAD(&listener_id) ? thread_is_last() : thread_is_alone());
}
