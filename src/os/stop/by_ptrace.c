#include "os/stop/by_ptrace.h"

#include <sys/ptrace.h>

#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/stop/machine.h"
#include "os/stop/parking.h"
#include "os/stop/signal_stacks.h"
#include "os/stop/thread_list.h"
#include "os/stop/warden.h"

/* Threads. Waking fewer takes about a millisecond, which is not worth a detour in each one's backtrace. */
#define CROWD_MIN 32

/* The tracer has these while it stops and releases, and the collector in between. */
static struct {
    struct world *world;
    int process_id;
    bool wants_signal_stacks;
    bool is_late;      /* a thread did not stop */
    bool is_described; /* every thread's registers are in the world */
    size_t awaited_count;
} stop;

static struct scratch tracees;

/* The threads that the last stop left parked, as it knew them, and their registers. A record holds for as long as its
 * thread is asleep at `stack_pointer` in a detour: only a stop can begin another, and each makes the records anew. */
static struct scratch sleepers;
static struct scratch sleepers_registers;
static bool sleepers_have_signal_stacks;

/* Where Yama wants it. Naming a tracer replaces any that the program has named, so it is not done unasked. */
static bool must_name_tracer;

/* Threads are listed in the same order each time, so the search begins where the last one ended. */
static const struct tracee *find_sleeper(int id) {
    static size_t next;
    size_t count = SCRATCH_COUNT(struct tracee, &sleepers);
    for (size_t tried = 0; tried < count; tried++) {
        next = next + 1 < count ? next + 1 : 0;
        const struct tracee *sleeper = SCRATCH_FIRST(struct tracee, &sleepers) + next;
        if (sleeper->id == id) return sleeper;
    }
    return NULL;
}

static bool seize(int tasks, int id) {
    struct tracee *tracee = scratch_append(&tracees, sizeof *tracee);
    if (!tracee) return false;
    *tracee = (struct tracee){.id = id, .state = RUNNING};
    if (!tracee_ask(PTRACE_SEIZE, tracee, 0, PTRACE_O_TRACEEXIT)) {
        tracees.length -= sizeof *tracee;
        return thread_is_gone(id);
    }
    const struct tracee *sleeper = find_sleeper(id);
    if (sleeper && parking_place_of(tasks, id) == sleeper->stack_pointer) {
        *tracee = *sleeper;
    } else {
        tracee_ask(PTRACE_INTERRUPT, tracee, 0, 0);
    }
    return true;
}

/* The interruption may come between a fault and its signal. An errand's fault would then overwrite the trap number and
 * error code that the handler is to get, and be merged with a SIGILL that is waiting. */
static bool has_fault_pending(struct tracee *tracee) {
    const uint64_t faults = bit(SIGILL - 1) | bit(SIGTRAP - 1) | bit(SIGBUS - 1) | bit(SIGFPE - 1) | bit(SIGSEGV - 1);
    uint64_t pending = tracee_pending_signals(tracee) & faults;
    uint64_t blocked = 0;
    tracee->owes_illegal = pending & bit(SIGILL - 1);
    return pending && tracee_ask(PTRACE_GETSIGMASK, tracee, sizeof blocked, (long)&blocked) && pending & ~blocked;
}

/* A thread may be waiting where ptrace cannot reach it: for a vfork child, or for a dead file server. */
static bool await_interruptions(void) {
    struct patience patience = {0};
    bool has_all_registers = true;
    for (; stop.awaited_count < SCRATCH_COUNT(struct tracee, &tracees); stop.awaited_count++) {
        struct tracee *tracee = SCRATCH_FIRST(struct tracee, &tracees) + stop.awaited_count;
        if (stop.is_late) patience.ticks = PATIENCE_TICKS + 1;
        stop.is_late |= !tracee_await(tracee, INTERRUPTION, &patience);
        while (stop.wants_signal_stacks && tracee->state == STOPPED && has_fault_pending(tracee)) {
            tracee_run(tracee, PTRACE_CONT, 0);
            stop.is_late |= !tracee_await(tracee, INTERRUPTION, &patience);
        }
        if (tracee->state == STOPPED) has_all_registers &= read_registers(tracee->id, &tracee->registers);
    }
    return has_all_registers && !stop.is_late;
}

/* A seized thread that exits stays in the kernel's count until it is waited for. */
static size_t count_held(void) {
    size_t count = 0;
    FOR_EACH (const struct tracee, tracee, &tracees)
        count += tracee->state == STOPPED || tracee->state == PARKED;
    return count;
}

/* Most of the vector registers are zero. One word of each run is kept, for a pointer that is not aligned. */
static size_t squeeze_zeroes(uintptr_t *words, size_t size) {
    size_t kept = 0;
    for (size_t index = 0; index < size / sizeof *words; index++) {
        if (words[index] != 0 || kept == 0 || words[kept - 1] != 0) words[kept++] = words[index];
    }
    return kept * sizeof *words;
}

static bool append_bytes(struct scratch *to, const struct scratch *from, struct tracee *tracee) {
    char *room = scratch_append(to, tracee->byte_count);
    if (!room) return false;
    __builtin_memcpy(room, from->bytes + tracee->first_byte, tracee->byte_count);
    tracee->first_byte = bytes_between(to->bytes, room);
    return true;
}

static bool copy_registers(struct tracee *tracee, struct scratch *registers) {
    if (tracee->state == PARKED) return append_bytes(registers, &sleepers_registers, tracee);
    tracee->stack_pointer = stack_pointer_of(&tracee->registers);
    tracee->thread_pointer = thread_pointer_of(tracee->id, &tracee->registers);
    tracee->first_byte = registers->length;
    struct user_regs_struct *room = scratch_append(registers, sizeof *room + VECTOR_REGISTERS_MAX);
    if (!room) return false;
    *room = tracee->registers;
    size_t size = read_vector_registers(tracee->id, room + 1, VECTOR_REGISTERS_MAX);
    tracee->byte_count = sizeof *room + squeeze_zeroes((uintptr_t *)(void *)(room + 1), size);
    registers->length = tracee->first_byte + tracee->byte_count;
    warden_note_life();
    return size > 0;
}

static bool stop_all(void) {
    tracee_prepare_tracer();
    if (!thread_list_stop_each(&(struct stopper){seize, await_interruptions, count_held})) return false;
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->state != GONE && !copy_registers(tracee, &stop.world->registers)) return false;
    }
    stop.is_described = !stop.wants_signal_stacks || signal_stacks_find(&tracees);
    stop.is_late = signal_stacks_have_stragglers();
    return stop.is_described;
}

/* The kernel reports a stop to the parent once every thread has taken part in it, which one that is held cannot. So
 * each is let go just that far: the interruption stops it again before it leaves the kernel. */
static void share_job_stop(void) {
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (!tracee_is_held(tracee) || !tracee_ask(PTRACE_INTERRUPT, tracee, 0, 0)) continue;
        tracee_ask(PTRACE_CONT, tracee, 0, tracee->held_signal);
        tracee->held_signal = 0;
        struct tracee copy = {.id = tracee->id, .state = RUNNING};
        tracee_await(&copy, INTERRUPTION, &(struct patience){0});
    }
}

/* In the collector, which has the program's descriptors. */
static void park_broken_calls(void) {
    sleepers.length = sleepers_registers.length = 0;
    sleepers_have_signal_stacks = stop.wants_signal_stacks;
    enum parker parker = SCRATCH_COUNT(struct tracee, &tracees) >= CROWD_MIN ? COLLECTOR_OF_CROWD : COLLECTOR;
    FOR_EACH (struct tracee, tracee, &tracees) {
        tracee->is_diverted = tracee->state == STOPPED && park(tracee->id, &tracee->registers, parker);
        if (!stop.is_described || (!tracee->is_diverted && tracee->state != PARKED)) continue;
        struct tracee sleeper = *tracee;
        sleeper.state = PARKED;
        sleeper.is_diverted = sleeper.has_woken = false;
        sleeper.held_signal = 0;
        sleeper.stack_pointer = stack_pointer_of(&tracee->registers);
        if (!append_bytes(&sleepers_registers, &stop.world->registers, &sleeper)) continue;
        struct tracee *slot = scratch_append(&sleepers, sizeof *slot);
        if (slot) *slot = sleeper;
    }
}

static void release_one(struct tracee *tracee) {
    if (tracee->is_diverted || park(tracee->id, &tracee->registers, TRACER))
        write_registers(tracee->id, &tracee->registers);
    tracee_ask(PTRACE_DETACH, tracee, 0, tracee->held_signal);
    tracee->state = GONE;
}

/* Backwards, so that the main thread is the first to be no longer traced. */
static void release_stopped(void) {
    for (size_t index = SCRATCH_COUNT(struct tracee, &tracees); index-- > 0;) {
        struct tracee *tracee = SCRATCH_FIRST(struct tracee, &tracees) + index;
        if (tracee->state == STOPPED) release_one(tracee);
    }
}

/* A traced thread is woken even by a signal that it ignores, so the call of a parked one may need mending again. The
 * tracer's exit lets go of the others without waking them. */
static void release_all(void) {
    release_stopped();
    bool has_news = tracees_have_news();
    FOR_EACH (struct tracee, tracee, &tracees) {
        if (tracee->state != PARKED || !(has_news || tracee->has_woken)) continue;
        if (tracee_is_held(tracee) && read_registers(tracee->id, &tracee->registers)) release_one(tracee);
    }
    parking_open_gate();
    if (!signal_stacks_have_stragglers()) return;
    warden_linger();
    signal_stacks_await_stragglers();
    release_stopped();
}

/* The records are not to outlast a stop that has not renewed them. */
void ptrace_resume(void) {
    bool has_got_away = !warden_dismiss(park_broken_calls);
    if (has_got_away) sleepers.length = 0;
    stop.world->sleeper_count = SCRATCH_COUNT(struct tracee, &sleepers);
    parking_open_gate();
}

static bool list_threads(struct world *world) {
    FOR_EACH (const struct tracee, tracee, &tracees) {
        struct thread_roots roots = {tracee->stack_pointer - RED_ZONE, tracee->thread_pointer, tracee->signal_stack,
                                     tracee->id == stop.process_id};
        if (tracee->state != GONE && !world_add_thread(world, roots)) return false;
    }
    return true;
}

static enum ptrace_outcome try_stop(struct world *world) {
    static const struct warden_duties duties = {HELPER_PROCESS, stop_all, release_all, share_job_stop};
    stop = (__typeof__(stop)){.world = world,
                              .process_id = os_process_id(),
                              .wants_signal_stacks = world->wants_signal_stacks && tracer_can_divert_threads()};
    tracees.length = 0;
    if (stop.wants_signal_stacks && !sleepers_have_signal_stacks) sleepers.length = 0;
    if (!signal_stacks_prepare(stop.wants_signal_stacks)) return PTRACE_DENIED;
    parking_shut_gate();
    enum warden_outcome outcome = warden_start(&duties, must_name_tracer);
    if (outcome == WARDEN_HOLDS && list_threads(world)) return PTRACE_STOPPED;
    if (outcome == WARDEN_HOLDS || outcome == WARDEN_FAILED) {
        ptrace_resume();
    } else {
        sleepers.length = 0;
        parking_open_gate();
    }
    return outcome == WARDEN_STUCK || stop.is_late ? PTRACE_TIMED_OUT : PTRACE_DENIED;
}

enum ptrace_outcome ptrace_stop(struct world *world) {
    if (os_sandbox_forbids(USE_OF_PROCESSES) || os_sandbox_forbids(USE_OF_PTRACE)) return PTRACE_DENIED;
    enum ptrace_outcome outcome = try_stop(world);
    if (outcome != PTRACE_DENIED || must_name_tracer || tracees.length > 0) return outcome;
    must_name_tracer = true;
    return try_stop(world);
}
