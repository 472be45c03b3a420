#include "os/helper.h"

#include <sched.h>
#include <signal.h>
#include <sys/wait.h>

#include "os/children.h"
#include "os/clock.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/syscall.h"

/* A process does not share the working directory: that fails while another thread is in exec, and would deny the new
 * program its setuid bit. */
#define PROCESS_FLAGS (CLONE_VM | CLONE_FILES | CLONE_UNTRACED | CLONE_CHILD_CLEARTID)
#define THREAD_FLAGS (PROCESS_FLAGS | CLONE_FS | CLONE_THREAD | CLONE_SIGHAND)

/* For close_range, from Linux 5.9. */
#define CLOSE_AFTER_UNSHARING 2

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
    long flags = kind == HELPER_THREAD ? THREAD_FLAGS : PROCESS_FLAGS;
    if (os_sandbox_holds_back(SYS_clone, flags) || os_sandbox_holds_back(SYS_exit, 0)) return false;
    uintptr_t *top = (uintptr_t *)(void *)(stack + HELPER_STACK_SIZE) - 2;
    top[0] = (uintptr_t)work;
    top[1] = (uintptr_t)argument;
    helper->kind = kind;
    STORE(&helper->is_running, 1);
    helper->id = clone_and_call(flags, top, &helper->is_running);
    if (syscall_failed(helper->id)) {
        STORE(&helper->is_running, 0);
        return false;
    }
    if (kind == HELPER_PROCESS) helper_shield_from_job_control(helper->id);
    return true;
}

/* The second call undoes a stop that came before the first. */
void helper_shield_from_job_control(long process) {
    os_syscall(SYS_setpgid, process, process, 0, 0, 0, 0);
    os_syscall(SYS_kill, process, SIGCONT, 0, 0, 0, 0);
}

void helper_leave_descriptors(void) {
    if (os_syscall(SYS_close_range, 0, UINT32_MAX, CLOSE_AFTER_UNSHARING, 0, 0, 0) != 0)
        os_syscall(SYS_unshare, CLONE_FILES, 0, 0, 0, 0, 0);
}

void helper_join(struct helper *helper) {
    while (LOAD_ACQUIRE(&helper->is_running))
        os_wait(&helper->is_running, 1, SECOND);
    if (helper->kind == HELPER_PROCESS) children_reap_helper(helper->id, __WALL);
}
