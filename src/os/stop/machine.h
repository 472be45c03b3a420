/* What stopping a thread needs to know of the processor. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

#include "base/bits.h"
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

/* Bytes. AMX and the widest SVE both fit. */
#define VECTOR_REGISTERS_MAX (16 * KIB)

HIDDEN void return_from_signal(void);

uintptr_t context_stack_pointer(const ucontext_t *context);

/* The rest are for a thread that the caller has stopped with ptrace. */
bool read_registers(int id, struct user_regs_struct *registers);
bool write_registers(int id, const struct user_regs_struct *registers);

/* Returns how many bytes it wrote to `buffer`, or 0. */
size_t read_vector_registers(int id, void *buffer, size_t size);

uintptr_t stack_pointer_of(const struct user_regs_struct *registers);
uintptr_t thread_pointer_of(int id, const struct user_regs_struct *registers);

/* All that entering a signal handler changes, besides the general registers. */
struct extended_state {
    size_t vector_size;
    size_t shadow_stack_size;
    uint64_t shadow_stack;
    char vectors[VECTOR_REGISTERS_MAX];
};

bool read_extended_state(int id, struct extended_state *state);
void write_extended_state(int id, const struct extended_state *state);

/* Whether a thread can be sent elsewhere and put back. The next two are only for where it can. */
bool tracer_can_divert_threads(void);

/* Changes `registers` into those of a thread that is about to get SIGILL, after it has set `signal_stack` if that is
 * not null. */
void aim_at_fault(struct user_regs_struct *registers, uintptr_t stack_pointer, const stack_t *signal_stack);

/* For a thread at the first instruction of a handler. */
const ucontext_t *context_of_handler(const struct user_regs_struct *registers);
