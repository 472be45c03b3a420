/* The signal is one that libc keeps for itself, for setuid in glibc. So a program can neither block it, wait for it
 * nor take it over through libc, and libc's own helper threads leave it open. Signals that are not ours go on to
 * libc's handler. */
#include "os/stop/by_signal.h"

#include <errno.h>
#include <signal.h>

#include "os/clock.h"
#include "os/scheduler.h"
#include "os/stop/census.h"
#include "os/stop/machine.h"
#include "os/syscall.h"

#define STOP_SIGNAL 33

/* Nanoseconds of waiting, after which it is worth asking whether the missing threads have exited. */
#define ROLL_CALL_PERIOD UINT64_C(500000)

/* On the stack of a stopped thread. */
struct arrival {
    struct arrival *next;
    int id;
    struct thread_roots roots;
    _Atomic bool may_leave; /* released in signal_resume; acquired in wait_in_handler */
};

/* Ends the list while a stop is under way. At other times the list is null, and a late signal does nothing. */
static struct arrival end_of_arrivals;
static struct arrival *_Atomic arrivals; /* released by each push; acquired by whoever walks it */
static _Atomic uint32_t arrival_count;
static _Atomic uint32_t departure_round;

static struct kernel_sigaction libc_action;
static struct scratch awaited; /* ids */

static void wait_in_handler(const ucontext_t *context) {
    struct arrival self = {.id = os_thread_id(), .next = LOAD(&arrivals)};
    uintptr_t signal_stack = (uintptr_t)context->uc_stack.ss_sp;
    bool has_changed_stack = (uintptr_t)context - signal_stack < context->uc_stack.ss_size;
    self.roots =
        (struct thread_roots){has_changed_stack ? context_stack_pointer(context) - RED_ZONE : (uintptr_t)context,
                              (uintptr_t)__builtin_thread_pointer(), signal_stack, self.id == os_process_id()};
    do {
        if (!self.next) return;
    } while (!atomic_compare_exchange_weak(&arrivals, &self.next, &self));
    atomic_fetch_add(&arrival_count, 1);
    os_wake_all(&arrival_count);
    for (uint32_t round = LOAD_ACQUIRE(&departure_round); !LOAD_ACQUIRE(&self.may_leave);) {
        os_wait(&departure_round, round, SECOND);
        round = LOAD_ACQUIRE(&departure_round);
    }
}

static void handle(int signal, siginfo_t *info, void *context) {
    if (info->si_code == SI_QUEUE && info->si_value.sival_ptr == &arrivals) {
        wait_in_handler(context);
    } else if ((uintptr_t)libc_action.handler > (uintptr_t)SIG_IGN) {
        libc_action.handler(signal, info, context);
    }
}

/* Every time, as libc installs its own when it starts its first thread. */
static bool install_handler(void) {
    struct kernel_sigaction action = {0};
    if (os_syscall(SYS_rt_sigaction, STOP_SIGNAL, 0, (long)&action, sizeof action.mask, 0, 0) != 0) return false;
    if (action.handler == handle) return true;
    libc_action = action;
    action = (struct kernel_sigaction){handle, SA_SIGINFO | SA_RESTART | SA_ONSTACK | KERNEL_SA_RESTORER,
                                       return_from_signal, ~UINT64_C(0)};
    return os_syscall(SYS_rt_sigaction, STOP_SIGNAL, (long)&action, 0, sizeof action.mask, 0, 0) == 0;
}

static bool send_signal(int id, void *unused) {
    (void)unused;
    siginfo_t info = {.si_signo = STOP_SIGNAL, .si_code = SI_QUEUE};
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
        if (census_thread_is_gone(*id)) stop_awaiting(id);
    }
}

/* A thread may answer an old signal before it is sent a new one, so this starts from the end of the list. */
static bool await_arrivals(void) {
    const struct arrival *known = &end_of_arrivals;
    for (uint64_t last_progress = os_nanoseconds();;) {
        uint32_t count = LOAD_ACQUIRE(&arrival_count);
        const struct arrival *newest = LOAD_ACQUIRE(&arrivals);
        tick_off(newest, known);
        if (newest != known) last_progress = os_nanoseconds();
        known = newest;
        uint64_t waited = os_nanoseconds() - last_progress;
        if (waited >= ROLL_CALL_PERIOD) call_roll();
        if (awaited.length == 0 || waited > PATIENCE) return awaited.length == 0;
        os_wait(&arrival_count, count, ROLL_CALL_PERIOD + waited / 2);
    }
}

static bool stop_all(struct world *world) {
    for (enum census_outcome outcome; (outcome = census_take(send_signal, NULL)) != CENSUS_COMPLETE;) {
        if (outcome == CENSUS_FAILED || !await_arrivals()) return false;
    }
    for (const struct arrival *arrival = LOAD_ACQUIRE(&arrivals); arrival != &end_of_arrivals;
         arrival = arrival->next) {
        if (!add_thread(world, arrival->roots)) return false;
    }
    return true;
}

bool signal_stop(struct world *world) {
    if (!install_handler()) return false;
    awaited.length = 0;
    STORE_RELEASE(&arrivals, &end_of_arrivals);
    if (stop_all(world)) return true;
    signal_resume();
    return false;
}

void signal_resume(void) {
    for (struct arrival *arrival = atomic_exchange(&arrivals, NULL); arrival != &end_of_arrivals;) {
        struct arrival *next = arrival->next;
        STORE_RELEASE(&arrival->may_leave, true);
        arrival = next;
    }
    atomic_fetch_add(&departure_round, 1);
    os_wake_all(&departure_round);
}
