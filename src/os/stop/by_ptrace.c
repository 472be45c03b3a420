#include "os/stop/by_ptrace.h"

#include <signal.h>
#include <sys/prctl.h>

#include "os/clock.h"
#include "os/helper.h"
#include "os/scheduler.h"
#include "os/stop/census.h"
#include "os/stop/tracees.h"
#include "os/syscall.h"

/* Nanoseconds between looks at a tracer, which may have been killed. */
#define WATCH_PERIOD UINT64_C(20000000)

/* The collector sets STARTING, ATTACHING and RESUMING, and the tracer the rest. Each store releases what came before
 * it to the other's wait. */
enum phase { STARTING, ATTACHING, HOLDING, REFUSED, RESUMING };

static _Atomic uint32_t phase;
static struct helper tracer;
static struct scratch tracer_stack;
static int process_id;

/* Where Yama wants it. Naming a tracer replaces any that the program has named, so it is not done unasked. */
static bool must_name_tracer;

static void enter_phase(enum phase next) {
    STORE_RELEASE(&phase, next);
    os_wake_all(&phase);
}

static void wait_out(enum phase current) {
    while (LOAD_ACQUIRE(&phase) == current)
        os_wait(&phase, current, SECOND);
}

static void trace(void *world) {
    os_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0, 0);
    if (os_syscall(SYS_getppid, 0, 0, 0, 0, 0, 0) != process_id) return;
    wait_out(STARTING);
    bool is_holding = tracees_stop() && tracees_describe(world, process_id);
    enter_phase(is_holding ? HOLDING : REFUSED);
    if (is_holding) wait_out(HOLDING);
    tracees_release();
}

/* A thread may be waiting where ptrace cannot reach it: for a vfork child, or for a dead file server. */
static bool await_tracer(void) {
    size_t progress = tracees_progress();
    uint64_t last_progress = os_nanoseconds();
    while (LOAD_ACQUIRE(&phase) == ATTACHING && LOAD(&tracer.is_running)) {
        os_wait(&phase, ATTACHING, WATCH_PERIOD);
        if (tracees_progress() != progress) last_progress = os_nanoseconds();
        progress = tracees_progress();
        if (os_nanoseconds() - last_progress > PATIENCE && tracees_abandon()) return false;
    }
    return true;
}

static enum ptrace_outcome try_stop(struct world *world) {
    process_id = os_process_id();
    STORE(&phase, STARTING);
    tracees_reset();
    if (!scratch_reserve(&tracer_stack, HELPER_STACK_SIZE) ||
        !helper_start(&tracer, HELPER_PROCESS, tracer_stack.bytes, trace, world))
        return PTRACE_DENIED;
    if (must_name_tracer) os_syscall(SYS_prctl, PR_SET_PTRACER, tracer.id, 0, 0, 0, 0);
    enter_phase(ATTACHING);
    bool is_in_time = await_tracer();
    if (is_in_time && LOAD_ACQUIRE(&phase) == HOLDING) return PTRACE_STOPPED;
    if (!is_in_time) os_syscall(SYS_kill, tracer.id, SIGKILL, 0, 0, 0, 0);
    helper_join(&tracer);
    return is_in_time ? PTRACE_DENIED : PTRACE_TIMED_OUT;
}

enum ptrace_outcome ptrace_stop(struct world *world) {
    enum ptrace_outcome outcome = try_stop(world);
    if (outcome != PTRACE_DENIED || must_name_tracer || tracees_progress() > 0) return outcome;
    must_name_tracer = true;
    census_restart();
    return try_stop(world);
}

bool ptrace_is_holding(void) {
    return LOAD(&tracer.is_running);
}

void ptrace_resume(void) {
    enter_phase(RESUMING);
    helper_join(&tracer);
}
