#include "os/stop/tracees.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include "base/bits.h"
#include "os/atomic.h"
#include "os/clock.h"
#include "os/stop/census.h"
#include "os/stop/machine.h"
#include "os/stop/waits.h"
#include "os/syscall.h"

/* Bytes. AMX and the widest SVE both fit. */
#define VECTOR_REGISTERS_MAX (16 * KIB)

#define GET_RSEQ_CONFIGURATION 0x420f
#define SYSTEM_CALL_STOP (SIGTRAP | 0x80)

struct tracee {
    int id;
    bool is_gone;
    bool is_on_errand;
    struct user_regs_struct registers;
    uint64_t signal_mask;
    uint64_t *sequence; /* where it says which restartable sequence it is in, or null */
    uint64_t sequence_value;
    stack_t signal_stack;
};

static struct scratch tracees;
static _Atomic size_t progress;
static _Atomic bool is_committed; /* set by whichever comes first: the first errand, or giving up */
static uint64_t stop_time;

static bool ask(long request, const struct tracee *tracee, long address, long data) {
    return os_syscall(SYS_ptrace, request, tracee->id, address, data, 0, 0) == 0;
}

static bool seize(int id, void *unused) {
    (void)unused;
    struct tracee *tracee = scratch_append(&tracees, sizeof *tracee);
    if (!tracee) return false;
    *tracee = (struct tracee){.id = id};
    tracee->is_gone = !ask(PTRACE_SEIZE, tracee, 0, PTRACE_O_TRACEEXIT | PTRACE_O_TRACESYSGOOD);
    if (tracee->is_gone) return census_thread_is_gone(id);
    ask(PTRACE_INTERRUPT, tracee, 0, 0);
    return true;
}

/* Waits for the stop that `request` leads to: an interruption for PTRACE_CONT, and a system call's entry or exit for
 * PTRACE_SYSCALL. A signal that comes first is delivered as it would have been. */
static void await_stop(struct tracee *tracee, long request) {
    while (!tracee->is_gone) {
        int status = 0;
        long result = os_syscall(SYS_wait4, tracee->id, (long)&status, __WALL, 0, 0, 0);
        FETCH_ADD(&progress, 1);
        int event = status >> 16;
        tracee->is_gone = result < 0 || !WIFSTOPPED(status) || event == PTRACE_EVENT_EXIT;
        if (tracee->is_gone) {
            ask(PTRACE_DETACH, tracee, 0, 0);
            return;
        }
        if (request == PTRACE_CONT ? event == PTRACE_EVENT_STOP : WSTOPSIG(status) == SYSTEM_CALL_STOP) return;
        if (request == PTRACE_CONT) ask(PTRACE_INTERRUPT, tracee, 0, 0);
        ask(request, tracee, 0, event ? 0 : WSTOPSIG(status));
    }
}

bool tracees_stop(void) {
    stop_time = os_nanoseconds();
    for (size_t stopped = 0;;) {
        enum census_outcome outcome = census_take(seize, NULL);
        for (; stopped < SCRATCH_COUNT(struct tracee, &tracees); stopped++)
            await_stop(SCRATCH_FIRST(struct tracee, &tracees) + stopped, PTRACE_CONT);
        if (outcome != CENSUS_AGAIN) return outcome == CENSUS_COMPLETE;
    }
}

/* The kernel forgets a restartable sequence when the thread runs outside it, and would then not abort it. */
static void save_sequence(struct tracee *tracee) {
    struct {
        uint64_t *area;
        uint32_t unused[4];
    } rseq = {0};
    os_syscall(SYS_ptrace, GET_RSEQ_CONFIGURATION, tracee->id, sizeof rseq, (long)&rseq, 0, 0);
    tracee->sequence = rseq.area ? rseq.area + 1 : NULL;
    if (tracee->sequence) tracee->sequence_value = *tracee->sequence;
}

static void start_errand(struct tracee *tracee) {
    struct user_regs_struct registers = tracee->registers;
    uint64_t all_signals = ~UINT64_C(0);
    if (!aim_at_sigaltstack(&registers, &tracee->signal_stack) ||
        !ask(PTRACE_GETSIGMASK, tracee, sizeof all_signals, (long)&tracee->signal_mask))
        return;
    save_sequence(tracee);
    tracee->is_on_errand = write_registers(tracee->id, &registers);
    if (tracee->is_on_errand) ask(PTRACE_SETSIGMASK, tracee, sizeof all_signals, (long)&all_signals);
}

static void step_errands(void) {
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->is_on_errand) ask(PTRACE_SYSCALL, tracee, 0, 0);
    }
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->is_on_errand) await_stop(tracee, PTRACE_SYSCALL);
    }
}

static void end_errand(const struct tracee *tracee) {
    write_registers(tracee->id, &tracee->registers);
    ask(PTRACE_SETSIGMASK, tracee, sizeof tracee->signal_mask, (long)&tracee->signal_mask);
    if (tracee->sequence) *tracee->sequence = tracee->sequence_value;
}

/* Programs hand sigaltstack a block and drop the pointer, and only the thread itself can ask for it back. So each is
 * sent on that errand: into the call, out of it, and back to where it was. */
static void fetch_signal_stacks(void) {
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (!tracee->is_gone) start_errand(tracee);
    }
    step_errands();
    step_errands();
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->is_on_errand && !tracee->is_gone) end_errand(tracee);
    }
}

static bool copy_registers(struct tracee *tracee, struct scratch *registers) {
    char *room = scratch_append(registers, sizeof tracee->registers + VECTOR_REGISTERS_MAX);
    if (!room || !read_registers(tracee->id, &tracee->registers)) return false;
    *(struct user_regs_struct *)(void *)room = tracee->registers;
    size_t length = read_vector_registers(tracee->id, room + sizeof tracee->registers, VECTOR_REGISTERS_MAX);
    registers->length -= VECTOR_REGISTERS_MAX - round_up(length, sizeof(uintptr_t));
    return length > 0;
}

bool tracees_describe(struct world *world, int main_id) {
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (!tracee->is_gone && !copy_registers(tracee, &world->registers)) return false;
    }
    if (atomic_exchange(&is_committed, true)) return false;
    fetch_signal_stacks();
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->is_gone) continue;
        struct thread_roots roots = {stack_pointer_of(&tracee->registers) - RED_ZONE,
                                     thread_pointer_of(tracee->id, &tracee->registers),
                                     (uintptr_t)tracee->signal_stack.ss_sp, tracee->id == main_id};
        if (!add_thread(world, roots)) return false;
    }
    return true;
}

void tracees_release(void) {
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->is_gone) continue;
        if (read_registers(tracee->id, &tracee->registers) && resume_broken_wait(&tracee->registers, stop_time))
            write_registers(tracee->id, &tracee->registers);
        ask(PTRACE_DETACH, tracee, 0, 0);
    }
}

void tracees_reset(void) {
    tracees.length = 0;
    STORE(&progress, 0);
    STORE(&is_committed, false);
}

size_t tracees_progress(void) {
    return LOAD(&progress);
}

bool tracees_abandon(void) {
    return !atomic_exchange(&is_committed, true);
}
