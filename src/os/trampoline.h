/* A function that asks a C function where to go, and then jumps there, so that its target sees the original caller.
 *
 * dlopen needs that: it finds $ORIGIN, RUNPATH and the namespace from its return address. C cannot promise a tail call
 * in gcc, or without optimisation, so this is assembly. */
#pragma once

#include <stdint.h>

/* The first instruction of each is the landing pad of an indirect branch, and a no-op where those are not checked. */
#if defined(__x86_64__)
#define TRAMPOLINE_BODY(choose)              \
    "endbr64\n"                              \
    "push %rdi\n .cfi_adjust_cfa_offset 8\n" \
    "push %rsi\n .cfi_adjust_cfa_offset 8\n" \
    "push %rdx\n .cfi_adjust_cfa_offset 8\n" \
    "call " #choose "\n"                     \
    "pop %rdx\n .cfi_adjust_cfa_offset -8\n" \
    "pop %rsi\n .cfi_adjust_cfa_offset -8\n" \
    "pop %rdi\n .cfi_adjust_cfa_offset -8\n" \
    "jmp *%rax\n"
#else
#define TRAMPOLINE_BODY(choose)                                                      \
    "hint 34\n"                                                                      \
    "stp x30, x0, [sp, -32]!\n .cfi_adjust_cfa_offset 32\n .cfi_rel_offset x30, 0\n" \
    "stp x1, x2, [sp, 16]\n"                                                         \
    "bl " #choose "\n"                                                               \
    "mov x16, x0\n"                                                                  \
    "ldp x1, x2, [sp, 16]\n"                                                         \
    "ldp x30, x0, [sp], 32\n .cfi_adjust_cfa_offset -32\n .cfi_restore x30\n"        \
    "br x16\n"
#endif

/* Defines `name`, which takes up to three integers or pointers. `choose` gets the same ones and returns the target's
 * address. `visibility` is "globl" or "hidden". */
#define TRAMPOLINE(visibility, name, choose)                            \
    __asm__(".pushsection .text\n .p2align 4\n"                         \
            ".globl " #name "\n ." visibility " " #name "\n"            \
            ".type " #name ", %function\n" #name ":\n"                  \
            ".cfi_startproc\n" TRAMPOLINE_BODY(choose) ".cfi_endproc\n" \
                                                       ".size " #name ", . - " #name "\n .popsection")

/* For a `choose`, of whose use the compiler sees nothing. */
#define CHOOSER static __attribute__((used)) uintptr_t
