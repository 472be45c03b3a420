#include "os/stop/parking.h"

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/scheduler.h"

/* 1 while it is shut. Shutting is ordered before the tracer's look at a thread by the system calls between them. */
__attribute__((used)) static _Atomic uint32_t parking_gate;

void parking_shut_gate(void) {
    atomic_store(&parking_gate, 1);
}

void parking_open_gate(void) {
    if (atomic_exchange(&parking_gate, 0)) os_wake_all(&parking_gate);
}

#if defined(__x86_64__)
#include <errno.h>
#include <signal.h>
#include <sys/ioctl.h>
#ifdef __GLIBC__
#include <gnu/libc-version.h>
#endif

#include "os/clock.h"
#include "os/proc/reader.h"
#include "os/proc/task.h"
#include "os/stop/machine.h"
#include "os/stop/transfers.h"
#include "os/syscall.h"

/* The kernel's own results for a call that it makes again: the first unless a handler without SA_RESTART runs, and the
 * second unless any does. The call then fails with EINTR. */
#define RESTART_AS_HANDLER_SAYS 512
#define RESTART_UNLESS_HANDLED 514
#define RESTART_WITH_TIME_LEFT 516 /* as the second, by restart_syscall */

/* Below the red zone, and followed by what the transfer needs. The assembly knows the offsets. */
struct detour {
    uint64_t rip, rsp, rdi, rsi, rdx, r10, r8;
    uint64_t result;
    uint64_t done;          /* what the earlier parts of a transfer returned */
    int64_t for_already;    /* the result in place of -EALREADY */
    uint32_t may_add_calls; /* otherwise it spins at the gate, and makes no call but its own */
    bool progress_renews_timeout;
    const struct transfer *transfer;
    struct socket_wait wait;
    uint64_t after_wait[4]; /* the call's number, and the arguments that the poll has taken the place of */
    uint64_t timed_from;    /* in nanoseconds: the first stop, or the last that found the timeout renewed */
};

_Static_assert(sizeof(struct detour) == 160, "as docs/stopping.md says");
_Static_assert(offsetof(struct detour, may_add_calls) == 80 && EALREADY == 114 && SYS_futex == 202, "as below");
_Static_assert(offsetof(struct detour, wait.sequels) == 104 && offsetof(struct detour, after_wait) == 120, "as below");
_Static_assert(MAKE_CALL == 0 && RETURN_SHORT == 1 && SYS_ioctl == 16 && FIONREAD == 0x541b, "as below");

/* The call has clobbered rcx and r11 anyway, and nothing here changes the flags. The unwinding rules, which say that
 * rsp and rip are in the frame, let a thread be cancelled. */
__asm__(".text\n .cfi_startproc\n"
        ".cfi_escape 0x0f, 3, 0x77, 8, 0x06\n .cfi_escape 0x10, 16, 2, 0x77, 0\n"

        /* The poll, and its sequel. */
        "detour_start: syscall\n"
        "after_detour_poll: movzwl 102(%rsp), %ecx\n mov 104(%rsp), %rax\n movzbl (%rax, %rcx), %ecx\n jrcxz 8f\n"
        "lea -1(%rcx), %ecx\n jrcxz 7f\n"
        "mov $16, %eax\n mov 96(%rsp), %edi\n mov $0x541b, %esi\n lea 112(%rsp), %rdx\n syscall\n"
        "mov 112(%rsp), %ecx\n jrcxz 7f\n jmp 8f\n"
        "7: mov $0, %eax\n jmp after_detour_call\n"
        "8: mov 120(%rsp), %rax\n mov 128(%rsp), %rdi\n mov 136(%rsp), %rsi\n mov 144(%rsp), %rdx\n"

        "syscall\n"
        "after_detour_call: mov %rax, 56(%rsp)\n"

        /* The gate. */
        "1: mov parking_gate(%rip), %ecx\n jrcxz 2f\n"
        "pause\n mov 80(%rsp), %ecx\n jrcxz 1b\n"
        "mov $202, %eax\n lea parking_gate(%rip), %rdi\n mov $0, %esi\n mov $1, %edx\n mov $0, %r10d\n syscall\n"
        "jmp 1b\n"

        /* The result. After a part has been done, an error counts as no more. */
        "2: mov 56(%rsp), %rax\n lea 114(%rax), %rcx\n jrcxz 3f\n jmp 4f\n"
        "3: mov 72(%rsp), %rax\n"
        "4: mov 64(%rsp), %rcx\n jrcxz 6f\n"
        "cqo\n xchg %rdx, %rcx\n jrcxz 5f\n mov $0, %eax\n"
        "5: lea (%rax, %rdx), %rax\n"

        "6: mov 16(%rsp), %rdi\n mov 24(%rsp), %rsi\n mov 32(%rsp), %rdx\n mov 40(%rsp), %r10\n mov 48(%rsp), %r8\n"
        "mov (%rsp), %rcx\n mov 8(%rsp), %rsp\n .cfi_def_cfa rsp, 0\n .cfi_register rip, rcx\n"
        "notrack jmp *%rcx\n detour_end: .cfi_endproc");
HIDDEN void detour_start(void);
HIDDEN void after_detour_poll(void);
HIDDEN void after_detour_call(void);
HIDDEN void detour_end(void);

/* From the poll too, the only way out is through the gate. */
uintptr_t parking_place_of(int tasks, int thread) {
    uintptr_t place = task_sleeping_at(tasks, thread, (uintptr_t)after_detour_call);
    return place ? place : task_sleeping_at(tasks, thread, (uintptr_t)after_detour_poll);
}

/* The kernel writes a word to each page, and so grows a stack or meets its guard page without a fault here. */
static bool stack_has_room(uintptr_t start, uintptr_t end) {
    for (uintptr_t next = end; next > start;) {
        next = max_size(next - 4 * KIB, start);
        if (os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)next, sizeof(uint64_t), 0, 0) != 0) return false;
    }
    return true;
}

static struct detour *begin_detour(struct user_regs_struct *state, bool may_add_calls) {
    uintptr_t end = round_down(state->rsp - RED_ZONE, sizeof end);
    struct detour *detour = (struct detour *)end - 1;
    if (!stack_has_room((uintptr_t)detour, end)) return NULL;
    *detour = (struct detour){state->rip,
                              state->rsp,
                              state->rdi,
                              state->rsi,
                              state->rdx,
                              state->r10,
                              state->r8,
                              .for_already = state->orig_rax == SYS_connect ? -EINPROGRESS : -EALREADY,
                              .may_add_calls = may_add_calls,
                              .timed_from = os_nanoseconds()};
    state->rip = (uintptr_t)after_detour_call;
    state->rsp = (uintptr_t)detour;
    return detour;
}

/* Moves the thread's detour down the stack, so that so many bytes follow it. */
static struct detour *widen_detour(struct user_regs_struct *state, size_t extra_bytes) {
    if (!stack_has_room(state->rsp - extra_bytes, state->rsp)) return NULL;
    struct detour contents = *(struct detour *)state->rsp;
    state->rsp -= extra_bytes;
    struct detour *detour = (struct detour *)state->rsp;
    *detour = contents;
    return detour;
}

/* A stop can also come after the kernel has prepared a restart, with the call's number where its result would be. The
 * return address in rcx tells that from a result which happens to be the same. */
static bool is_rewound(const struct user_regs_struct *state) {
    return state->rax == state->orig_rax && state->rip != state->rcx;
}

/* A failed close has let go of its descriptor. */
static bool is_broken_wait(const struct call *call, bool is_collector) {
    if (call->result == -RESTART_AS_HANDLER_SAYS) return is_collector && call_is_timed_terminal_read(call);
    return (call->result == -EINTR && call->number != SYS_close) || call->result == -RESTART_UNLESS_HANDLED;
}

/* musl, and glibc from 2.41, end a restarted call for pthread_cancel only if it is made from their own code. */
static bool libc_cancels_in_detours(void) {
#ifdef __GLIBC__
    const char *version = gnu_get_libc_version();
    return parse_prefix(&version, "2.") && parse_number(&version, 10) < 41;
#else
    return false;
#endif
}

/* For a wait that the kernel would restart exactly. The kernel gives a signal for the process to the main thread,
 * unless that is stopped: then a parked one gets it. */
static bool is_better_left_asleep(int thread, const struct call *call, enum parker parker) {
    bool is_timed = call->result == -RESTART_WITH_TIME_LEFT;
    if (parker == TRACER || (!is_timed && call->result != -RESTART_AS_HANDLER_SAYS)) return false;
    return (parker == COLLECTOR_OF_CROWD && (is_timed || libc_cancels_in_detours())) || thread == os_process_id();
}

/* A thread with no more filters than the collector is taken to allow what that does, and one in futex needs no other.
 */
static bool may_add_calls(int thread, const struct call *call, bool is_collector) {
    uint64_t confinement = is_collector && call->number != SYS_futex ? task_confinement(thread) : 0;
    return confinement == 0 || confinement <= task_confinement(os_thread_id());
}

/* The collector tries the poll, which its filters or the limit on descriptors may forbid. */
static bool may_poll(struct pollfd socket) {
    return os_syscall(SYS_poll, (long)&socket, 1, 0, 0, 0, 0) >= 0;
}

/* In the collector, when a call is first found cut short. Null if the stack has no room. */
static struct detour *begin_transfer(int thread, struct user_regs_struct *state, const struct transfer *transfer,
                                     struct call *call) {
    size_t copy_size = transfer_copy_size(transfer, call);
    struct detour *detour = widen_detour(state, copy_size);
    if (!detour) return NULL;
    if (copy_size > 0) transfer_copy(transfer, call, detour + 1);
    detour->may_add_calls = may_add_calls(thread, call, true);
    detour->progress_renews_timeout = transfer_renews_timeout(transfer, call);
    detour->wait = transfer_wait(transfer, call);
    if (detour->wait.sequels && !(detour->may_add_calls && may_poll(detour->wait.socket))) detour->wait.sequels = NULL;
    detour->transfer = transfer_without_sigpipe(transfer, call, detour + 1, detour->may_add_calls);
    return detour;
}

/* Of the socket's timeout, as poll takes it: rounded up, and -1 if there is none. */
static int milliseconds_left(const struct detour *detour) {
    if (detour->wait.timeout_ms < 0) return -1;
    uint64_t spent = (os_nanoseconds() - detour->timed_from) / MILLISECOND;
    return spent < (uint64_t)detour->wait.timeout_ms ? detour->wait.timeout_ms - (int)spent : 0;
}

static void start_poll(struct detour *detour, struct user_regs_struct *state) {
    detour->wait.socket.revents = 0;
    state->rip = (uintptr_t)after_detour_poll;
    state->orig_rax = SYS_poll;
    state->rax = (uint64_t)-RESTART_UNLESS_HANDLED;
    state->rdi = (uintptr_t)&detour->wait.socket;
    state->rsi = 1;
    state->rdx = (uint64_t)milliseconds_left(detour);
}

/* The call is short, or was broken before it had moved anything. Each call gets the socket's whole timeout from the
 * kernel, so none is made once the transfer's own has run out. */
static void continue_transfer(struct detour *detour, struct user_regs_struct *state, struct call *call) {
    if (call->result > 0) {
        if (detour->progress_renews_timeout) detour->timed_from = os_nanoseconds();
        detour->done += (uint64_t)call->result;
        transfer_advance(detour->transfer, call);
    }
    state->orig_rax = (uint64_t)call->number;
    state->rdi = call->arguments[0];
    state->rsi = call->arguments[1];
    state->rdx = call->arguments[2];
    state->r10 = call->arguments[3];
    state->r8 = call->arguments[4];
    state->rax = (uint64_t)-RESTART_UNLESS_HANDLED;
    if (milliseconds_left(detour) == 0) {
        state->rax = 0;
    } else if (detour->wait.sequels) {
        const uint64_t after_wait[] = {state->orig_rax, state->rdi, state->rsi, state->rdx};
        __builtin_memcpy(detour->after_wait, after_wait, sizeof after_wait);
        start_poll(detour, state);
    }
}

/* For a thread at the end of the detour's own call. `cut_short` is the kind of transfer, if the call is a short one. */
static void mend_call(int thread, struct user_regs_struct *state, struct call *call, const struct transfer *cut_short) {
    struct detour *detour = (struct detour *)state->rsp;
    if (cut_short && !detour->transfer) detour = begin_transfer(thread, state, cut_short, call);
    if (!detour) return;
    if (detour->transfer && (cut_short || call->result == -RESTART_AS_HANDLER_SAYS || call->result == -EINTR)) {
        continue_transfer(detour, state, call);
    } else if (is_broken_wait(call, false)) {
        state->rax = (uint64_t)-RESTART_UNLESS_HANDLED;
    }
}

/* A thread that is anywhere in a detour gets no other. Until it is past the call, it still counts as parked. */
bool park(int thread, struct user_regs_struct *state, enum parker parker) {
    bool is_collector = parker != TRACER;
    struct call call = {(long)state->orig_rax,
                        {state->rdi, state->rsi, state->rdx, state->r10, state->r8, state->r9},
                        (long)state->rax};
    bool is_in_detour = state->rip >= (uintptr_t)detour_start && state->rip < (uintptr_t)detour_end;
    if (is_in_detour && state->rip > (uintptr_t)after_detour_call) return false;
    if (call.number < 0 || is_rewound(state)) return is_in_detour;
    struct detour *detour = is_in_detour ? (struct detour *)state->rsp : NULL;
    if (detour && state->rip != (uintptr_t)after_detour_call) {
        bool is_broken = call.result == -RESTART_WITH_TIME_LEFT || call.result == -RESTART_UNLESS_HANDLED;
        if (state->rip == (uintptr_t)after_detour_poll && is_broken) start_poll(detour, state);
        return true;
    }

    const struct transfer *transfer = is_collector ? transfer_cut_short(&call) : detour ? detour->transfer : NULL;
    if (transfer && !transfer_has_more(transfer, &call)) transfer = NULL;
    if (!detour) {
        if (!transfer && !is_broken_wait(&call, is_collector) && !is_better_left_asleep(thread, &call, parker))
            return false;
        if (!begin_detour(state, !transfer && may_add_calls(thread, &call, is_collector))) return false;
    }
    mend_call(thread, state, &call, transfer);
    return true;
}
#else
/* On arm64 the result has overwritten the call's first argument, which a tracer cannot get back. */
uintptr_t parking_place_of(int tasks, int thread) {
    (void)tasks, (void)thread;
    return 0;
}

bool park(int thread, struct user_regs_struct *registers, enum parker parker) {
    (void)thread, (void)registers, (void)parker;
    return false;
}
#endif
