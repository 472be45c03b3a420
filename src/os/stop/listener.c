#include "os/stop/listener.h"

#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "base/bits.h"
#include "base/protocol.h"
#include "os/atomic.h"
#include "os/clock.h"
#include "os/scheduler.h"
#include "os/stop/thread_list.h"
#include "os/syscall.h"

/* Once the main thread has exited, the listener looks this often whether it is all that keeps the process alive. */
#define LOOK_PERIOD (50 * MILLISECOND)

static void (*answer_request)(uint64_t token);
static _Atomic uint32_t listener_id; /* released once it may be signalled */
static _Atomic bool has_main_exited;
static uint64_t programs_mask;

static void note_exit_of_main(void *unused) {
    (void)unused;
    STORE(&has_main_exited, true);
    os_syscall(SYS_tgkill, os_process_id(), LOAD(&listener_id), REQUEST_SIGNAL, 0, 0, 0);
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
    }

    /* libc has the last thread call exit. */
    os_swap_signal_mask(programs_mask | request);
    return unused;
}

static bool start_thread(void) {
    sigset_t all;
    sigset_t old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    __builtin_memcpy(&programs_mask, &old, sizeof programs_mask);
    pthread_t thread;
    bool has_started = pthread_create(&thread, NULL, listen, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    if (has_started) pthread_detach(thread);
    return has_started;
}

bool os_start_listener(void (*answer)(uint64_t token)) {
    static pthread_key_t main_key;
    if (!answer_request && pthread_key_create(&main_key, note_exit_of_main) != 0) return false;
    answer_request = answer;
    STORE(&listener_id, 0);
    STORE(&has_main_exited, false);
    bool has_started = start_thread();
    while (has_started && !LOAD_ACQUIRE(&listener_id))
        os_wait(&listener_id, 0, SECOND);
    pthread_setspecific(main_key, has_started ? &main_key : NULL);
    return has_started;
}
