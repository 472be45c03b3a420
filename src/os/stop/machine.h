/* What stopping a thread needs to know of the processor. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

#include "base/compiler.h"

/* As rt_sigaction takes it. */
struct kernel_sigaction {
    void (*handler)(int signal, siginfo_t *info, void *context);
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
};

#define KERNEL_SA_RESTORER 0x04000000

/* Bytes below the stack pointer that a function may use: x86-64's, and harmless elsewhere. */
#define RED_ZONE 128

HIDDEN void return_from_signal(void);

uintptr_t context_stack_pointer(const ucontext_t *context);

/* The rest are for a thread that the caller has stopped with ptrace. */
bool read_registers(int id, struct user_regs_struct *registers);
bool write_registers(int id, const struct user_regs_struct *registers);

/* Returns how many bytes it wrote to `buffer`, or 0. */
size_t read_vector_registers(int id, void *buffer, size_t size);

uintptr_t stack_pointer_of(const struct user_regs_struct *registers);
uintptr_t thread_pointer_of(int id, const struct user_regs_struct *registers);

bool tracer_can_find_signal_stacks(void);

/* Changes `registers` into those of a thread about to ask for its signal stack. False where that cannot be undone. */
bool aim_at_sigaltstack(struct user_regs_struct *registers, stack_t *answer);
