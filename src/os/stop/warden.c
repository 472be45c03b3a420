#include "os/stop/warden.h"

#include <signal.h>
#include <sys/prctl.h>

#include "os/clock.h"
#include "os/proc/task.h"
#include "os/scheduler.h"
#include "os/scratch.h"
#include "os/syscall.h"

/* Nanoseconds between the warden's looks at the collector, which bounds how late a job-control stop is reported. */
#define LOOK_PERIOD (5 * MILLISECOND)

/* While the collector stays stopped, the threads are told again after so many looks: it may be a new stop. */
#define LOOKS_PER_REMINDER 64

/* The collector sets STARTING, STOPPING, CLAIMED and RELEASING, and the warden the rest. Only from HOLDING may the
 * warden go to RELEASING by itself. Each change releases what came before it to the other's wait. */
enum phase { STARTING, READY, STOPPING, HOLDING, FAILED, CLAIMED, RELEASING, LINGERING };

enum standing { KILLABLE, CRITICAL, CONDEMNED };

static struct {
    struct helper helper;
    const struct warden_duties *duties;
    int process_id; /* whose it is, or 0 once it has been joined */
    int collector_id;
    _Atomic uint32_t phase;
    _Atomic size_t signs_of_life;
    _Atomic uint32_t standing;
} warden;

static struct scratch stack;

static void enter_phase(enum phase next) {
    STORE_RELEASE(&warden.phase, next);
    os_wake_all(&warden.phase);
}

static bool change_phase(uint32_t from, enum phase to) {
    if (!atomic_compare_exchange_strong(&warden.phase, &from, to)) return false;
    os_wake_all(&warden.phase);
    return true;
}

static void watch_collector(void) {
    struct vigil vigil = {0};
    void (*share_job_stop)(void) = warden.duties->share_job_stop;
    size_t stopped_looks = 0;
    for (uint32_t phase; (phase = LOAD_ACQUIRE(&warden.phase)) != RELEASING;) {
        os_wait(&warden.phase, phase, share_job_stop ? LOOK_PERIOD : PATIENCE_TICK);
        if (LOAD(&warden.phase) != phase) continue;
        if (!share_job_stop || task_status_of(warden.process_id, warden.collector_id).state != 'T') {
            stopped_looks = 0;
        } else if (stopped_looks++ % LOOKS_PER_REMINDER == 0) {
            share_job_stop();
        }
        if (task_is_blocked(&vigil, warden.process_id, warden.collector_id)) change_phase(HOLDING, RELEASING);
    }
}

static bool is_collector_there(void) {
    return os_syscall(SYS_tgkill, warden.process_id, warden.collector_id, 0, 0, 0, 0) == 0;
}

/* Another thread's exec may end the collector at any time, and the new program has the same process id. So a process
 * acts only on an order that was given after it had arranged to die with the collector. */
static bool await_order(void) {
    if (warden.duties->kind == HELPER_PROCESS) os_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0, 0);
    if (!change_phase(STARTING, READY)) return false;
    for (struct patience patience = {0}; LOAD_ACQUIRE(&warden.phase) == READY;) {
        if (!is_collector_there() || patience_has_run_out(&patience)) return false;
        os_wait(&warden.phase, READY, PATIENCE_TICK);
    }
    return true;
}

static void serve(void *unused) {
    (void)unused;
    helper_leave_descriptors();
    if (!await_order()) return;
    if (change_phase(STOPPING, warden.duties->stop() ? HOLDING : FAILED)) watch_collector();
    warden.duties->release();
}

static void signal_warden(int signal) {
    os_syscall(SYS_kill, warden.helper.id, signal, 0, 0, 0, 0);
}

/* Waits on `word` while the warden runs in that phase. A thread can only be as stuck as the collector is, but a process
 * may be stopped or frozen by itself. False if it has been given up on. */
static bool await_warden(enum phase phase, _Atomic uint32_t *word, uint32_t value) {
    struct patience patience = {0};
    size_t signs_of_life = LOAD(&warden.signs_of_life);
    while (LOAD_ACQUIRE(&warden.phase) == phase && LOAD_ACQUIRE(&warden.helper.is_running)) {
        os_wait(word, value, PATIENCE_TICK);
        if (warden.duties->kind == HELPER_THREAD) continue;
        if (LOAD(&warden.signs_of_life) != signs_of_life) patience = (struct patience){0};
        signs_of_life = LOAD(&warden.signs_of_life);
        if (patience_tick(&patience) && patience.ticks > 1) signal_warden(SIGCONT);
        if (patience.ticks <= PATIENCE_TICKS) continue;
        uint32_t standing = KILLABLE;
        if (atomic_compare_exchange_strong(&warden.standing, &standing, CONDEMNED)) signal_warden(SIGKILL);
        return false;
    }
    return true;
}

/* A forked child has only the record of its parent's warden. */
bool warden_lingers(void) {
    if (warden.process_id != os_process_id()) return false;
    if (LOAD_ACQUIRE(&warden.helper.is_running)) return true;
    helper_join(&warden.helper);
    warden.process_id = 0;
    return false;
}

enum warden_outcome warden_start(const struct warden_duties *duties, bool names_tracer) {
    if (warden_lingers()) return WARDEN_STUCK;
    warden.duties = duties;
    warden.process_id = os_process_id();
    warden.collector_id = os_thread_id();
    STORE(&warden.phase, STARTING);
    STORE(&warden.standing, KILLABLE);
    if (!scratch_reserve(&stack, HELPER_STACK_SIZE) ||
        !helper_start(&warden.helper, duties->kind, stack.bytes, serve, NULL)) {
        warden.process_id = 0;
        return NO_WARDEN;
    }
    if (names_tracer) os_syscall(SYS_prctl, PR_SET_PTRACER, warden.helper.id, 0, 0, 0, 0);
    if (!await_warden(STARTING, &warden.phase, STARTING) && change_phase(STARTING, RELEASING)) return WARDEN_STUCK;
    enter_phase(STOPPING);
    if (!await_warden(STOPPING, &warden.phase, STOPPING) && change_phase(STOPPING, RELEASING)) return WARDEN_STUCK;
    return warden_is_holding() ? WARDEN_HOLDS : WARDEN_FAILED;
}

bool warden_is_holding(void) {
    return LOAD_ACQUIRE(&warden.phase) == HOLDING && LOAD(&warden.helper.is_running);
}

bool warden_dismiss(void (*last_step)(void)) {
    bool is_claimed = change_phase(HOLDING, CLAIMED) || change_phase(FAILED, CLAIMED);
    bool is_held = is_claimed && LOAD(&warden.helper.is_running);
    if (is_held) last_step();
    if (is_claimed) enter_phase(RELEASING);
    await_warden(RELEASING, &warden.helper.is_running, 1);
    warden_lingers();
    return is_held;
}

void warden_note_life(void) {
    FETCH_ADD(&warden.signs_of_life, 1);
}

bool warden_begin_critical(void) {
    uint32_t standing = KILLABLE;
    return atomic_compare_exchange_strong(&warden.standing, &standing, CRITICAL);
}

void warden_end_critical(void) {
    STORE(&warden.standing, KILLABLE);
}

void warden_linger(void) {
    enter_phase(LINGERING);
}
