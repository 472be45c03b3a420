/* A call made again with its own arguments would begin its timeout anew, and never end if stops are frequent. Changed
 * arguments must not be left in registers that the caller expects back. So the thread makes the call from a detour,
 * with a frame that holds the deadline and what to restore.
 *
 * Nothing tells when a wait began, so its timeout is counted from the first stop that breaks it. */
#include "os/stop/waits.h"

#if defined(__x86_64__)
#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/time.h>

#include "base/bits.h"
#include "os/clock.h"
#include "os/stop/machine.h"
#include "os/syscall.h"

/* The kernel makes the call again, unless a handler runs first, which turns this into EINTR. */
#define RESTART_UNLESS_HANDLED 514

#define NEVER UINT64_MAX

/* Below the red zone. The assembly knows the offsets. */
struct frame {
    uint64_t rip, rsi, rdx, r10, r8;
    uint64_t bytes_done;
    uint64_t deadline;
    struct timespec time_left;
};

_Static_assert(sizeof(struct frame) + RED_ZONE == 200, "as in the assembly");

/* The call has clobbered rcx and r11 anyway. The unwinding rules let a thread be cancelled here. */
__asm__(".text\n .cfi_startproc\n .cfi_def_cfa_offset 200\n .cfi_offset rip, -200\n"
        "syscall\n"
        "after_detour_call: mov 40(%rsp), %rcx\n jrcxz 2f\n"
        "pushfq\n .cfi_adjust_cfa_offset 8\n test %rax, %rax\n js 1f\n add %rax, %rcx\n"
        "1: mov %rcx, %rax\n popfq\n .cfi_adjust_cfa_offset -8\n"
        "2: mov (%rsp), %rcx\n mov 8(%rsp), %rsi\n mov 16(%rsp), %rdx\n mov 24(%rsp), %r10\n mov 32(%rsp), %r8\n"
        "lea 200(%rsp), %rsp\n .cfi_def_cfa_offset 0\n .cfi_register rip, rcx\n"
        "notrack jmp *%rcx\n .cfi_endproc");
HIDDEN void after_detour_call(void);

typedef struct user_regs_struct machine_state;

/* The frame of the detour that the thread is on, or of a new one with this deadline. */
static struct frame *take_detour(machine_state *state, uint64_t deadline) {
    if (state->rip == (uintptr_t)after_detour_call) return (struct frame *)state->rsp;
    state->rsp -= RED_ZONE + sizeof(struct frame);
    struct frame *frame = (struct frame *)state->rsp;
    *frame = (struct frame){state->rip, state->rsi, state->rdx, state->r10, state->r8, .deadline = deadline};
    state->rip = (uintptr_t)after_detour_call;
    return frame;
}

static uint64_t deadline_after(uint64_t start, uint64_t seconds, uint64_t nanoseconds) {
    return seconds > UINT32_MAX ? NEVER : start + seconds * SECOND + nanoseconds;
}

static uint64_t time_left(const struct frame *frame) {
    return excess_over(frame->deadline, os_nanoseconds());
}

static void shorten_milliseconds(machine_state *state, uint64_t stop_time) {
    int timeout = (int)state->r10;
    if (timeout < 0) return;
    uint64_t left = time_left(take_detour(state, stop_time + (uint64_t)timeout * MILLISECOND));
    state->r10 = (left + MILLISECOND - 1) / MILLISECOND;
}

static void shorten_timespec(machine_state *state, __typeof__(state->r10) *argument, uint64_t stop_time) {
    const struct timespec *timeout = (const struct timespec *)*argument;
    if (!timeout) return;
    struct frame *frame = take_detour(state, deadline_after(stop_time, timeout->tv_sec, timeout->tv_nsec));
    frame->time_left = (struct timespec){(time_t)(time_left(frame) / SECOND), (long)(time_left(frame) % SECOND)};
    *argument = (uintptr_t)&frame->time_left;
}

static bool get_socket_option(const machine_state *state, int option, void *value, socklen_t size) {
    return os_syscall(SYS_getsockopt, (long)state->rdi, SOL_SOCKET, option, (long)value, (long)&size, 0) == 0;
}

/* A socket's timeout is no argument, so the first stop after the deadline ends the wait. */
static bool has_timed_out(machine_state *state, int option, uint64_t stop_time) {
    struct timeval timeout = {0, 0};
    get_socket_option(state, option, &timeout, sizeof timeout);
    if (timeout.tv_sec == 0 && timeout.tv_usec == 0) return false;
    return time_left(take_detour(state, deadline_after(stop_time, timeout.tv_sec, timeout.tv_usec * 1000))) == 0;
}

/* Returns the error that the call is to give. */
static int resume_after_eintr(machine_state *state, uint64_t stop_time) {
    switch (state->orig_rax) {
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
        shorten_milliseconds(state, stop_time);
        return RESTART_UNLESS_HANDLED;
    case SYS_epoll_pwait2:
    case SYS_semtimedop:
        shorten_timespec(state, &state->r10, stop_time);
        return RESTART_UNLESS_HANDLED;
    case SYS_rt_sigtimedwait:
        shorten_timespec(state, &state->rdx, stop_time);
        return RESTART_UNLESS_HANDLED;
    case SYS_io_getevents:
        shorten_timespec(state, &state->r8, stop_time);
        return RESTART_UNLESS_HANDLED;
    case SYS_semop:
    case SYS_io_uring_enter:
        return RESTART_UNLESS_HANDLED;
    case SYS_read:
    case SYS_readv:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_recvmmsg:
    case SYS_accept:
    case SYS_accept4:
        return has_timed_out(state, SO_RCVTIMEO, stop_time) ? EAGAIN : RESTART_UNLESS_HANDLED;
    case SYS_write:
    case SYS_writev:
    case SYS_sendto:
    case SYS_sendmsg:
    case SYS_sendmmsg:
    case SYS_sendfile:
        return has_timed_out(state, SO_SNDTIMEO, stop_time) ? EAGAIN : RESTART_UNLESS_HANDLED;
    case SYS_connect:
        return has_timed_out(state, SO_SNDTIMEO, stop_time) ? EINPROGRESS : RESTART_UNLESS_HANDLED;
    default:
        return EINTR;
    }
}

/* Whether the call would have gone on until all of its buffer was done. */
static bool waits_for_whole_buffer(const machine_state *state) {
    long flags = os_syscall(SYS_fcntl, (long)state->rdi, F_GETFL, 0, 0, 0, 0);
    if (flags < 0 || flags & O_NONBLOCK) return false;
    if (state->orig_rax != SYS_recvfrom) return state->orig_rax == SYS_write || !(state->r10 & MSG_DONTWAIT);
    int type = 0;
    return (state->r10 & (MSG_WAITALL | MSG_PEEK | MSG_DONTWAIT)) == MSG_WAITALL &&
           get_socket_option(state, SO_TYPE, &type, sizeof type) && type == SOCK_STREAM;
}

static bool was_cut_short(const machine_state *state) {
    bool is_transfer = state->orig_rax == SYS_write || state->orig_rax == SYS_sendto || state->orig_rax == SYS_recvfrom;
    return is_transfer && (long)state->rax > 0 && state->rax < state->rdx && waits_for_whole_buffer(state);
}

bool resume_broken_wait(machine_state *state, uint64_t stop_time) {
    if (was_cut_short(state)) {
        has_timed_out(state, state->orig_rax == SYS_recvfrom ? SO_RCVTIMEO : SO_SNDTIMEO, stop_time);
        take_detour(state, NEVER)->bytes_done += state->rax;
        state->rsi += state->rax;
        state->rdx -= state->rax;
    } else if ((long)state->rax != -EINTR) {
        return false;
    }
    state->rax = (uint64_t)-resume_after_eintr(state, stop_time);
    return true;
}
#else
/* On arm64 the result has overwritten the call's first argument, which a tracer cannot get back. */
bool resume_broken_wait(struct user_regs_struct *registers, uint64_t stop_time) {
    (void)registers, (void)stop_time;
    return false;
}
#endif
