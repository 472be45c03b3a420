#include "os/stop/by_signal.h"

#include <errno.h>
#include <signal.h>

#include "os/clock.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/stop/machine.h"
#include "os/stop/thread_list.h"
#include "os/stop/warden.h"
#include "os/syscall.h"

/* The signal poses as a timer's, since exec discards those. Any other would stay pending, and kill the new program. */
#define STOP_CODE SI_TIMER

/* Nanoseconds of waiting, after which it is worth asking whether the missing threads have exited. */
#define ROLL_CALL_PERIOD UINT64_C(500000)

/* Nanoseconds. The warden keeps the deadline, and would take frequent wakes for the collector's work. */
#define HANDLER_SLEEP (3600 * SECOND)

/* On the stack of a stopped thread. */
struct arrival {
    struct arrival *next;
    int id;
    struct thread_roots roots;
    _Atomic bool may_leave; /* released in release_all; acquired in wait_in_handler */
};

/* Ends the list while a stop is under way. At other times the list is null, and a late signal does nothing. */
static struct arrival end_of_arrivals;
static struct arrival *_Atomic arrivals; /* released by each push; acquired by whoever walks it */
static _Atomic uint32_t arrival_count;
static _Atomic uint32_t departure_round;

static struct kernel_sigaction libc_action;
static struct scratch awaited; /* ids */
static struct world *stopped_world;
static bool has_warden;

/* It makes no system call but futex, as the thread may have a seccomp filter of its own. */
static void wait_in_handler(int id, const ucontext_t *context) {
    struct arrival self = {.id = id, .next = LOAD(&arrivals)};
    uintptr_t signal_stack = (uintptr_t)context->uc_stack.ss_sp;
    bool has_changed_stack = (uintptr_t)context - signal_stack < context->uc_stack.ss_size;
    self.roots = (struct thread_roots){.live_stack = has_changed_stack ? context_stack_pointer(context) - RED_ZONE
                                                                       : (uintptr_t)context,
                                       .thread_pointer = (uintptr_t)__builtin_thread_pointer(),
                                       .signal_stack = signal_stack};
    do {
        if (!self.next) return;
    } while (!atomic_compare_exchange_weak(&arrivals, &self.next, &self));
    atomic_fetch_add(&arrival_count, 1);
    os_wake_all(&arrival_count);
    for (uint32_t round = LOAD_ACQUIRE(&departure_round); !LOAD_ACQUIRE(&self.may_leave);) {
        os_wait(&departure_round, round, HANDLER_SLEEP);
        round = LOAD_ACQUIRE(&departure_round);
    }
}

static void handle(int signal, siginfo_t *info, void *context) {
    if (info->si_code == STOP_CODE && info->si_value.sival_ptr == &arrivals) {
        wait_in_handler(info->si_pid, context);
    } else if ((uintptr_t)libc_action.handler > (uintptr_t)SIG_IGN) {
        libc_action.handler(signal, info, context);
    }
}

static bool read_action(int signal, struct kernel_sigaction *action) {
    return os_syscall(SYS_rt_sigaction, signal, 0, (long)action, sizeof action->mask, 0, 0) == 0;
}

/* Every time, as libc installs its own when it starts its first thread.
 *
 * A signal stack that is meant for crashes may be shared by all threads, or long freed. But a runtime whose stacks are
 * too small for a frame, as Go's are, preempts its threads with SIGURG on theirs, and so vouches for them. */
bool stop_signal_install(bool *changes_stack) {
    struct kernel_sigaction action = {0};
    struct kernel_sigaction preemption = {0};
    if (!read_action(STOP_SIGNAL, &action) || !read_action(SIGURG, &preemption)) return false;
    *changes_stack = preemption.flags & SA_ONSTACK && (uintptr_t)preemption.handler > (uintptr_t)SIG_IGN;
    unsigned long flags = SA_SIGINFO | SA_RESTART | KERNEL_SA_RESTORER | (*changes_stack ? SA_ONSTACK : 0);
    if (action.handler == handle && action.flags == flags) return true;
    if (action.handler != handle) libc_action = action;
    action = (struct kernel_sigaction){handle, flags, return_from_signal, ~UINT64_C(0)};
    return os_syscall(SYS_rt_sigaction, STOP_SIGNAL, (long)&action, 0, sizeof action.mask, 0, 0) == 0;
}

static bool send_signal(int tasks, int id) {
    (void)tasks;
    siginfo_t info = {.si_signo = STOP_SIGNAL, .si_code = STOP_CODE};
    info.si_pid = id;
    info.si_value.sival_ptr = &arrivals;
    long result = os_syscall(SYS_rt_tgsigqueueinfo, os_process_id(), id, STOP_SIGNAL, (long)&info, 0, 0);
    int *slot = result == 0 ? scratch_append(&awaited, sizeof id) : NULL;
    if (slot) *slot = id;
    return slot || result == -ESRCH;
}

static void stop_awaiting(int *slot) {
    awaited.length -= sizeof *slot;
    *slot = SCRATCH_FIRST(int, &awaited)[SCRATCH_COUNT(int, &awaited)];
}

static void tick_off(const struct arrival *newest, const struct arrival *known) {
    for (const struct arrival *arrival = newest; arrival != known; arrival = arrival->next) {
        FOR_EACH (int, id, &awaited) {
            if (*id != arrival->id) continue;
            stop_awaiting(id);
            break;
        }
    }
}

static void call_roll(void) {
    for (size_t index = SCRATCH_COUNT(int, &awaited); index-- > 0;) {
        int *id = SCRATCH_FIRST(int, &awaited) + index;
        if (thread_is_gone(*id)) stop_awaiting(id);
    }
}

/* A thread may answer an old signal before it is sent a new one, so this starts from the end of the list. */
static bool await_arrivals(void) {
    const struct arrival *known = &end_of_arrivals;
    struct patience patience = {0};
    for (uint64_t last_progress = os_nanoseconds();;) {
        uint32_t count = LOAD_ACQUIRE(&arrival_count);
        const struct arrival *newest = LOAD_ACQUIRE(&arrivals);
        tick_off(newest, known);
        if (newest != known) {
            last_progress = os_nanoseconds();
            patience = (struct patience){0};
        }
        known = newest;
        uint64_t waited = os_nanoseconds() - last_progress;
        if (waited >= ROLL_CALL_PERIOD) call_roll();
        if (awaited.length == 0 || patience_has_run_out(&patience)) return awaited.length == 0;
        os_wait(&arrival_count, count, min_size(ROLL_CALL_PERIOD + waited / 2, PATIENCE_TICK));
    }
}

static bool list_threads(struct world *world) {
    int main_id = os_process_id();
    for (struct arrival *arrival = LOAD_ACQUIRE(&arrivals); arrival != &end_of_arrivals; arrival = arrival->next) {
        arrival->roots.is_main = arrival->id == main_id;
        if (!world_add_thread(world, arrival->roots)) return false;
    }
    return true;
}

/* Whichever of the collector and the warden comes second finds nothing to do. */
static void release_all(void) {
    struct arrival *arrival = atomic_exchange(&arrivals, NULL);
    if (!arrival) return;
    while (arrival != &end_of_arrivals) {
        struct arrival *next = arrival->next;
        STORE_RELEASE(&arrival->may_leave, true);
        arrival = next;
    }
    atomic_fetch_add(&departure_round, 1);
    os_wake_all(&departure_round);
}

static bool stop_and_list(void) {
    return thread_list_stop_each(&(struct stopper){send_signal, await_arrivals, NULL}) && list_threads(stopped_world);
}

/* Where no thread can be started, as under an emulator, the collector does without a warden. */
bool signal_stop(struct world *world) {
    static const struct warden_duties duties = {HELPER_THREAD, stop_and_list, release_all, NULL};
    if (os_sandbox_forbids(USE_OF_STOP_SIGNAL) || !stop_signal_install(&(bool){false})) return false;
    stopped_world = world;
    awaited.length = 0;
    STORE_RELEASE(&arrivals, &end_of_arrivals);
    enum warden_outcome outcome = warden_start(&duties, false);
    has_warden = outcome == WARDEN_HOLDS || outcome == WARDEN_FAILED;
    if (outcome == WARDEN_HOLDS || (outcome == NO_WARDEN && stop_and_list())) return true;
    signal_resume();
    return false;
}

bool signal_is_holding(void) {
    return !has_warden || warden_is_holding();
}

void signal_resume(void) {
    if (!has_warden || !warden_dismiss(release_all)) release_all();
}
