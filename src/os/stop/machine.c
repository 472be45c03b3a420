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
        "lone_system_call: syscall\n ud2");
HIDDEN void lone_system_call(void);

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

bool aim_at_sigaltstack(struct user_regs_struct *registers, stack_t *answer) {
    registers->rip = (uintptr_t)lone_system_call;
    registers->orig_rax = UINT64_MAX; /* nothing to restart */
    registers->rax = SYS_sigaltstack;
    registers->rdi = 0;
    registers->rsi = (uintptr_t)answer;
    return true;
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
bool aim_at_sigaltstack(struct user_regs_struct *registers, stack_t *answer) {
    (void)registers, (void)answer;
    return false;
}
#endif

bool tracer_can_find_signal_stacks(void) {
    return aim_at_sigaltstack(&(struct user_regs_struct){0}, NULL);
}

size_t read_vector_registers(int id, void *buffer, size_t size) {
    size_t length = move_register_set(PTRACE_GETREGSET, id, WIDEST_REGISTER_SET, buffer, size);
    return length ? length : move_register_set(PTRACE_GETREGSET, id, NT_PRFPREG, buffer, size);
}
