#include "os/stop/machine.h"

#include <elf.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

#include "os/syscall.h"

static size_t move_register_set(long request, int id, long set, const void *buffer, size_t size) {
    struct iovec span = {(void *)buffer, size};
    return os_syscall(SYS_ptrace, request, id, set, (long)&span, 0, 0) == 0 ? span.iov_len : 0;
}

bool read_registers(int id, struct user_regs_struct *registers) {
    return move_register_set(PTRACE_GETREGSET, id, NT_PRSTATUS, registers, sizeof *registers) == sizeof *registers;
}

bool write_registers(int id, const struct user_regs_struct *registers) {
    return move_register_set(PTRACE_SETREGSET, id, NT_PRSTATUS, registers, sizeof *registers) == sizeof *registers;
}

#if defined(__x86_64__)
#define WIDEST_REGISTER_SET NT_X86_XSTATE

/* Debuggers and unwinders know a signal frame by exactly these two instructions. */
__asm__(".text\n nop\n"
        ".globl return_from_signal\n .hidden return_from_signal\n"
        "return_from_signal: movq $15, %rax\n syscall\n"
        "call_then_fault: syscall\n"
        "fault: ud2");
HIDDEN void call_then_fault(void);
HIDDEN void fault(void);

uintptr_t context_stack_pointer(const ucontext_t *context) {
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

uintptr_t stack_pointer_of(const struct user_regs_struct *registers) {
    return registers->rsp;
}

uintptr_t thread_pointer_of(int id, const struct user_regs_struct *registers) {
    (void)id;
    return registers->fs_base;
}

bool tracer_can_divert_threads(void) {
    return true;
}

void aim_at_fault(struct user_regs_struct *registers, uintptr_t stack_pointer, const stack_t *signal_stack) {
    registers->rip = (uintptr_t)(signal_stack ? call_then_fault : fault);
    registers->rsp = stack_pointer;
    registers->orig_rax = UINT64_MAX; /* nothing to restart */
    registers->rax = SYS_sigaltstack;
    registers->rdi = (uintptr_t)signal_stack;
    registers->rsi = 0;
}

const ucontext_t *context_of_handler(const struct user_regs_struct *registers) {
    return (const ucontext_t *)registers->rdx;
}
#else
#define WIDEST_REGISTER_SET NT_ARM_SVE

__asm__(".text\n nop\n"
        ".globl return_from_signal\n .hidden return_from_signal\n"
        "return_from_signal: mov x8, 139\n svc 0");

uintptr_t context_stack_pointer(const ucontext_t *context) {
    return context->uc_mcontext.sp;
}

uintptr_t stack_pointer_of(const struct user_regs_struct *registers) {
    return registers->sp;
}

uintptr_t thread_pointer_of(int id, const struct user_regs_struct *registers) {
    (void)registers;
    uintptr_t pointer = 0;
    move_register_set(PTRACE_GETREGSET, id, NT_ARM_TLS, &pointer, sizeof pointer);
    return pointer;
}

/* This kernel prepares a restart before the stop, and keeps part of it where a tracer cannot put it back. */
bool tracer_can_divert_threads(void) {
    return false;
}

void aim_at_fault(struct user_regs_struct *registers, uintptr_t stack_pointer, const stack_t *signal_stack) {
    (void)registers, (void)stack_pointer, (void)signal_stack;
    __builtin_trap();
}

const ucontext_t *context_of_handler(const struct user_regs_struct *registers) {
    return (const ucontext_t *)registers->regs[2];
}
#endif

size_t read_vector_registers(int id, void *buffer, size_t size) {
    size_t length = move_register_set(PTRACE_GETREGSET, id, WIDEST_REGISTER_SET, buffer, size);
    return length ? length : move_register_set(PTRACE_GETREGSET, id, NT_PRFPREG, buffer, size);
}

/* NT_X86_SHSTK, which only a thread with a shadow stack has. */
#define SHADOW_STACK_SET 0x204

bool read_extended_state(int id, struct extended_state *state) {
    state->vector_size = read_vector_registers(id, state->vectors, sizeof state->vectors);
    state->shadow_stack_size =
        move_register_set(PTRACE_GETREGSET, id, SHADOW_STACK_SET, &state->shadow_stack, sizeof state->shadow_stack);
    return state->vector_size > 0 && state->vector_size < sizeof state->vectors;
}

void write_extended_state(int id, const struct extended_state *state) {
    if (!move_register_set(PTRACE_SETREGSET, id, WIDEST_REGISTER_SET, state->vectors, state->vector_size))
        move_register_set(PTRACE_SETREGSET, id, NT_PRFPREG, state->vectors, state->vector_size);
    if (state->shadow_stack_size > 0)
        move_register_set(PTRACE_SETREGSET, id, SHADOW_STACK_SET, &state->shadow_stack, state->shadow_stack_size);
}
