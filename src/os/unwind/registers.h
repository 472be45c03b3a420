/* The registers that a frame can count on across a call, and how a callee's lead to its caller's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/compiler.h"

/* The rest are the other callee-saved ones. */
enum { PC_REGISTER, SP_REGISTER, FP_REGISTER, WALKED_REGISTER_COUNT };

#if defined(__x86_64__)
#define REGISTER_COUNT 8
#else
#define REGISTER_COUNT 13
#endif

struct registers {
    uintptr_t values[REGISTER_COUNT];
};

/* They are those of the calling function, and can be unwound while it has not returned. */
ALWAYS_INLINE void registers_capture(struct registers *registers) {
#if defined(__x86_64__)
    __asm__ volatile("lea 1f(%%rip), %%rax; mov %%rax, (%1); mov %%rsp, 8(%1); mov %%rbp, 16(%1); mov %%rbx, 24(%1)\n"
                     "mov %%r12, 32(%1); mov %%r13, 40(%1); mov %%r14, 48(%1); mov %%r15, 56(%1)\n1:"
                     : "=m"(*registers)
                     : "D"(registers)
                     : "rax");
#else
    __asm__ volatile(
        "adr x16, 1f; mov x17, sp; stp x16, x17, [%1]; str x29, [%1, 16]; stp x19, x20, [%1, 24]\n"
        "stp x21, x22, [%1, 40]; stp x23, x24, [%1, 56]; stp x25, x26, [%1, 72]; stp x27, x28, [%1, 88]\n1:"
        : "=m"(*registers)
        : "r"(registers)
        : "x16", "x17");
#endif
}

/* Enough for a walk, which may then leave out the calling function's own frame. */
ALWAYS_INLINE void registers_capture_for_walk(struct registers *registers) {
#if defined(__x86_64__)
    const uintptr_t *frame = __builtin_frame_address(0);
    registers->values[FP_REGISTER] = frame[0];
    registers->values[PC_REGISTER] = frame[1];
    registers->values[SP_REGISTER] = (uintptr_t)(frame + 2);
#else
    registers_capture(registers);
#endif
}

/* Besides the numbers of the callee's registers. */
enum { CALLERS_SP = REGISTER_COUNT, NO_BASE };

/* One of the caller's registers is `base` plus `offset`, or the word stored there. */
struct recipe {
    int32_t offset;
    uint8_t base;
    bool is_loaded;
};

/* The outermost frame's has no base for the program counter. */
struct frame_rule {
    struct recipe recipes[REGISTER_COUNT];
};
