#include "os/helper.h"

#include <sched.h>
#include <signal.h>
#include <sys/wait.h>

#include "os/clock.h"
#include "os/scheduler.h"
#include "os/syscall.h"

#define SHARING (CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_UNTRACED | CLONE_CHILD_CLEARTID)

/* The child finds its function and argument on top of its stack, and exits when that returns. */
static long clone_and_call(long flags, void *stack_top, _Atomic uint32_t *cleared_at_exit) {
#if defined(__x86_64__)
    long result = SYS_clone;
    register void *r10 __asm__("r10") = cleared_at_exit;
    __asm__ volatile("syscall; test %%rax, %%rax; jnz 1f\n"
                     "xor %%ebp, %%ebp; pop %%rax; pop %%rdi; call *%%rax\n"
                     "mov %[exit], %%eax; xor %%edi, %%edi; syscall\n1:"
                     : "+a"(result)
                     : "D"(flags), "S"(stack_top), "d"(0), "r"(r10), [exit] "i"(SYS_exit)
                     : "rcx", "r11", "memory", "cc");
#else
    register long result __asm__("x0") = flags;
    register void *x1 __asm__("x1") = stack_top;
    register void *x4 __asm__("x4") = cleared_at_exit;
    register long x8 __asm__("x8") = SYS_clone;
    __asm__ volatile("svc 0; cbnz x0, 1f\n"
                     "mov x29, 0; ldp x1, x0, [sp], 16; blr x1\n"
                     "mov x8, %[exit]; mov x0, 0; svc 0\n1:"
                     : "+r"(result)
                     : "r"(x1), "r"(x4), "r"(x8), [exit] "i"(SYS_exit)
                     : "memory");
#endif
    return result;
}

bool helper_start(struct helper *helper, enum helper_kind kind, char *stack, void (*work)(void *), void *argument) {
    uintptr_t *top = (uintptr_t *)(void *)(stack + HELPER_STACK_SIZE) - 2;
    top[0] = (uintptr_t)work;
    top[1] = (uintptr_t)argument;
    helper->kind = kind;
    STORE(&helper->is_running, 1);
    helper->id =
        clone_and_call(SHARING | (kind == HELPER_THREAD ? CLONE_THREAD | CLONE_SIGHAND : 0), top, &helper->is_running);
    return !syscall_failed(helper->id);
}

void helper_join(struct helper *helper) {
    while (LOAD_ACQUIRE(&helper->is_running))
        os_wait(&helper->is_running, 1, SECOND);
    if (helper->kind == HELPER_PROCESS) os_syscall(SYS_wait4, helper->id, 0, __WALL, 0, 0, 0);
}
