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
    uint64_t may_add_calls; /* otherwise it spins at the gate, and does not poll */
    const struct transfer *transfer;
    struct socket_wait wait;
    uint64_t after_wait[4]; /* the call's number, and the arguments that the poll has taken the place of */
};

_Static_assert(offsetof(struct detour, may_add_calls) == 80 && EALREADY == 114 && SYS_futex == 202, "as below");
_Static_assert(offsetof(struct detour, wait.sequels) == 104 && offsetof(struct detour, after_wait) == 120, "as below");
_Static_assert(MAKE_CALL == 0 && RETURN_SHORT == 1 && SYS_ioctl == 16 && FIONREAD == 0x541b, "as below");

/* The call has clobbered rcx and r11 anyway, and nothing here changes the flags. The unwinding rules, which say that
 * rsp and rip are in the frame, let a thread be cancelled. */
__asm__(".text\n .cfi_startproc\n"
        ".cfi_escape 0x0f, 3, 0x77, 8, 0x06\n .cfi_escape 0x10, 16, 2, 0x77, 0\n"

        /* The poll, and its sequel. */
        "syscall\n"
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
        "pause\n mov 80(%rsp), %rcx\n jrcxz 1b\n"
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
        "notrack jmp *%rcx\n .cfi_endproc");
HIDDEN void after_detour_poll(void);
HIDDEN void after_detour_call(void);

uintptr_t parking_place_of(int tasks, int thread) {
    return task_sleeping_at(tasks, thread, (uintptr_t)after_detour_call);
}

/* The kernel writes a word to each page, and so grows a stack or meets its guard page without a fault here. */
static bool stack_has_room(uintptr_t start, uintptr_t end) {
    for (uintptr_t next = end; next > start;) {
        next = max_size(next - 4 * KIB, start);
        if (os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)next, sizeof(uint64_t), 0, 0) != 0) return false;
    }
    return true;
}

static struct detour *begin_detour(struct user_regs_struct *state, size_t extra_bytes, bool may_add_calls) {
    uintptr_t end = round_down(state->rsp - RED_ZONE, sizeof end);
    struct detour *detour = (struct detour *)(end - extra_bytes) - 1;
    if (!stack_has_room((uintptr_t)detour, end)) return NULL;
    *detour = (struct detour){state->rip,
                              state->rsp,
                              state->rdi,
                              state->rsi,
                              state->rdx,
                              state->r10,
                              state->r8,
                              .for_already = state->orig_rax == SYS_connect ? -EINPROGRESS : -EALREADY,
                              .may_add_calls = may_add_calls};
    state->rip = (uintptr_t)after_detour_call;
    state->rsp = (uintptr_t)detour;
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
    if (call->number == SYS_futex && call->arguments[0] == (uintptr_t)&parking_gate) return false;
    return (parker == COLLECTOR_OF_CROWD && (is_timed || libc_cancels_in_detours())) || thread == os_process_id();
}

/* A thread with no more filters than the collector is taken to allow what that does, and one in futex needs no other.
 */
static bool may_add_calls(int thread, const struct call *call, bool is_collector) {
    uint64_t confinement = is_collector && call->number != SYS_futex ? task_confinement(thread) : 0;
    return confinement == 0 || confinement <= task_confinement(os_thread_id());
}

/* The collector tries the poll, which its filters or the limit on descriptors may forbid. */
static struct socket_wait allowed_wait(const struct transfer *transfer, const struct call *call) {
    struct socket_wait wait = transfer_wait(transfer, call);
    if (wait.sequels && os_syscall(SYS_poll, (long)&wait.socket, 1, 0, 0, 0, 0) < 0) wait.sequels = NULL;
    return wait;
}

static void poll_first(struct detour *detour, struct user_regs_struct *state) {
    const uint64_t call[] = {state->orig_rax, state->rdi, state->rsi, state->rdx};
    __builtin_memcpy(detour->after_wait, call, sizeof call);
    detour->wait.socket.revents = 0;
    state->rip = (uintptr_t)after_detour_poll;
    state->orig_rax = SYS_poll;
    state->rdi = (uintptr_t)&detour->wait.socket;
    state->rsi = 1;
    state->rdx = (uint64_t)detour->wait.timeout_ms;
}

bool park(int thread, struct user_regs_struct *state, enum parker parker) {
    bool is_collector = parker != TRACER;
    struct call call = {(long)state->orig_rax,
                        {state->rdi, state->rsi, state->rdx, state->r10, state->r8, state->r9},
                        (long)state->rax};
    if (call.number < 0 || is_rewound(state)) return false;
    struct detour *detour = state->rip == (uintptr_t)after_detour_call ? (struct detour *)state->rsp : NULL;
    const struct transfer *transfer = is_collector ? transfer_cut_short(&call) : detour ? detour->transfer : NULL;
    bool is_short = transfer && transfer_has_more(transfer, &call);
    if (!is_short && !is_broken_wait(&call, is_collector) && !is_better_left_asleep(thread, &call, parker))
        return false;

    /* A transfer whose wait was parked may need more room now, so it gets a detour within the first. */
    size_t extra_bytes = is_short && !(detour && detour->transfer) ? transfer_copy_size(transfer, &call) : 0;
    if (!detour || extra_bytes > 0) {
        detour = begin_detour(state, extra_bytes, may_add_calls(thread, &call, is_collector));
        if (!detour) return false;
        if (extra_bytes > 0) transfer_copy(transfer, &call, detour + 1);
    }
    if (is_short) {
        if (is_collector && detour->may_add_calls) detour->wait = allowed_wait(transfer, &call);
        detour->transfer = transfer;
        detour->done += (uint64_t)call.result;
        transfer_advance(transfer, &call);
    }
    state->rdi = call.arguments[0];
    state->rsi = call.arguments[1];
    state->rdx = call.arguments[2];
    state->r10 = call.arguments[3];
    state->r8 = call.arguments[4];
    if (call.result != -RESTART_AS_HANDLER_SAYS && call.result != -RESTART_WITH_TIME_LEFT)
        state->rax = (uint64_t)-RESTART_UNLESS_HANDLED;
    if (is_short && detour->wait.sequels) poll_first(detour, state);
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
