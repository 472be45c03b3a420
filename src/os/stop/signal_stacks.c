#include "os/stop/signal_stacks.h"

#include <sys/ptrace.h>

#include "base/bits.h"
#include "os/stop/by_signal.h"
#include "os/stop/machine.h"
#include "os/stop/warden.h"
#include "os/syscall.h"

/* Threads on errands at once: enough to keep the tracer busy while they are scheduled. */
#define ERRANDS_MAX 16

#define GET_RSEQ_CONFIGURATION 0x420f

/* SS_AUTODISARM: delivering a signal takes the stack away, until the handler returns. */
#define DISARMS_ITSELF (1U << 31)

enum step { FAULTING, ENTERING_HANDLER, REARMING, OVER };

struct errand {
    struct tracee *tracee;
    enum step step;
    uint64_t signal_mask;
    uint64_t *sequence; /* where it says which restartable sequence it is in, or null */
    uint64_t sequence_value;
    struct extended_state extended;
    char frame_stack[VECTOR_REGISTERS_MAX + 2 * KIB]; /* the thread's own may be a coroutine's, and too small */
};

static struct scratch errands;
static bool handler_changes_stack;
static bool has_failed;

bool signal_stacks_prepare(bool are_wanted) {
    errands.length = 0;
    return !are_wanted || stop_signal_install(&handler_changes_stack);
}

/* The kernel forgets a restartable sequence when the thread runs outside it, and would then not abort it. */
static void save_sequence(struct errand *errand) {
    struct {
        uint64_t *area;
        uint32_t unused[4];
    } rseq = {0};
    os_syscall(SYS_ptrace, GET_RSEQ_CONFIGURATION, errand->tracee->id, sizeof rseq, (long)&rseq, 0, 0);
    errand->sequence = rseq.area ? rseq.area + 1 : NULL;
    if (errand->sequence) errand->sequence_value = *errand->sequence;
}

static void open_only_to(const struct tracee *tracee, int signal) {
    uint64_t mask = ~bit((unsigned)signal - 1);
    tracee_ask(PTRACE_SETSIGMASK, tracee, sizeof mask, (long)&mask);
}

/* A handler that changes stack has to see the true stack pointer, as the thread may be on its signal stack now. */
static bool run_to_fault(struct errand *errand, const stack_t *to_rearm) {
    struct user_regs_struct registers = errand->tracee->registers;
    bool keeps_stack = handler_changes_stack && !to_rearm;
    aim_at_fault(&registers, keeps_stack ? stack_pointer_of(&registers) : (uintptr_t)(errand + 1), to_rearm);
    if (!write_registers(errand->tracee->id, &registers)) return false;
    open_only_to(errand->tracee, SIGILL);
    tracee_run(errand->tracee, PTRACE_CONT, 0);
    return true;
}

static void start(struct errand *errand, struct tracee *tracee) {
    errand->tracee = tracee;
    errand->step = FAULTING;
    save_sequence(errand);
    if (tracee_ask(PTRACE_GETSIGMASK, tracee, sizeof errand->signal_mask, (long)&errand->signal_mask) &&
        read_extended_state(tracee->id, &errand->extended) && run_to_fault(errand, NULL))
        return;
    errand->step = OVER;
    has_failed = true;
}

static void finish(struct errand *errand) {
    const struct tracee *tracee = errand->tracee;
    write_registers(tracee->id, &tracee->registers);
    write_extended_state(tracee->id, &errand->extended);
    tracee_ask(PTRACE_SETSIGMASK, tracee, sizeof errand->signal_mask, (long)&errand->signal_mask);
    if (tracee->owes_illegal) os_syscall(SYS_tkill, tracee->id, SIGILL, 0, 0, 0, 0);
    if (errand->sequence) *errand->sequence = errand->sequence_value;
    errand->step = OVER;
}

/* Returns whether it is off to rearm its stack: the one system call that a thread is ever made to add. */
static bool read_frame(struct errand *errand) {
    struct user_regs_struct registers;
    if (!read_registers(errand->tracee->id, &registers)) {
        has_failed = true;
        return false;
    }
    const stack_t *stack = &context_of_handler(&registers)->uc_stack;
    errand->tracee->signal_stack = (uintptr_t)stack->ss_sp;
    return (unsigned)stack->ss_flags & DISARMS_ITSELF && stack->ss_size > 0 && run_to_fault(errand, stack);
}

/* False if the thread is late. */
static bool advance(struct errand *errand, struct patience *patience) {
    struct tracee *tracee = errand->tracee;
    if (errand->step == OVER) return true;
    if (!tracee_await(tracee, errand->step == ENTERING_HANDLER ? SIGTRAP : SIGILL, patience)) return false;
    if (tracee->state == GONE) {
        errand->step = OVER;
    } else if (errand->step == FAULTING) {
        errand->step = ENTERING_HANDLER;
        open_only_to(tracee, STOP_SIGNAL);
        tracee_run(tracee, PTRACE_SINGLESTEP, STOP_SIGNAL);
    } else if (errand->step == ENTERING_HANDLER && read_frame(errand)) {
        errand->step = REARMING;
    } else {
        finish(errand);
    }
    return true;
}

/* Each step is asked of all before any is waited for. */
static bool complete_errands(void) {
    struct patience patience = {0};
    bool is_in_time = true;
    for (enum step step = FAULTING; step < OVER; step++) {
        FOR_EACH (struct errand, errand, &errands)
            is_in_time &= advance(errand, &patience);
    }
    if (is_in_time) errands.length = 0;
    return is_in_time;
}

bool signal_stacks_find(const struct scratch *tracees) {
    size_t most = min_size(SCRATCH_COUNT(struct tracee, tracees), ERRANDS_MAX);
    if (!scratch_reserve(&errands, most * sizeof(struct errand)) || !warden_begin_critical()) return false;
    has_failed = false;
    FOR_EACH (struct tracee, tracee, tracees) {
        if (tracee->state == STOPPED) start(scratch_append(&errands, sizeof(struct errand)), tracee);
        if (SCRATCH_COUNT(struct errand, &errands) == most && !complete_errands()) return false;
    }
    if (!complete_errands()) return false;
    warden_end_critical();
    return !has_failed;
}

bool signal_stacks_have_stragglers(void) {
    return errands.length > 0;
}

void signal_stacks_await_stragglers(void) {
    while (!complete_errands())
        continue;
}
