/* Shows the tracer's side a write whose result is 1, which is also the call's number. Exits with 1 if it is continued.
 * With an argument, the kernel has moved the thread back to make the call again, so nothing has been written. */
#include <sys/syscall.h>
#include <unistd.h>

#include "os/scheduler.h"
#include "os/stop/parking.h"

int main(int argc, char **argv) {
    static char stack[4096];
    int ends[2];
    if (pipe(ends) != 0) return 2;
    uintptr_t after_call = (uintptr_t)main;
    struct user_regs_struct registers = {.orig_rax = SYS_write, .rax = 1, .rdi = (unsigned)ends[1], .rdx = 2};
    registers.rsi = (uintptr_t)argv[0];
    registers.rcx = after_call;
    registers.rip = argc > 1 ? after_call - 2 : after_call;
    registers.rsp = (uintptr_t)(stack + sizeof stack);
    return park(os_thread_id(), &registers, COLLECTOR);
}
