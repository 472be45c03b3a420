#include "os/scheduler.h"

#include <linux/futex.h>
#include <signal.h>
#include <time.h>

#include "base/bits.h"
#include "os/clock.h"
#include "os/syscall.h"

/* Nanoseconds between looks at a thread that has been joined. */
#define REMOVAL_POLL_PERIOD (MILLISECOND / 50)

int os_process_id(void) {
    return (int)os_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
}

int os_thread_id(void) {
    return (int)os_syscall(SYS_gettid, 0, 0, 0, 0, 0, 0);
}

/* Not a private futex, because the kernel's wake at a helper's exit is not. */
void os_wait(_Atomic uint32_t *word, uint32_t value, uint64_t nanoseconds) {
    struct timespec timeout = {(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
    os_syscall(SYS_futex, (long)word, FUTEX_WAIT, value, (long)&timeout, 0, 0);
}

void os_wake_all(_Atomic uint32_t *word) {
    os_syscall(SYS_futex, (long)word, FUTEX_WAKE, INT32_MAX, 0, 0, 0);
}

void os_sleep(uint64_t nanoseconds) {
    _Atomic uint32_t unchanging = 0;
    os_wait(&unchanging, 0, nanoseconds);
}

void os_yield(void) {
    os_syscall(SYS_sched_yield, 0, 0, 0, 0, 0, 0);
}

/* The kernel forgets a thread's id and takes it off the process's list under one lock, which sigpending waits for. */
void os_await_removal(int thread) {
    while (os_syscall(SYS_tgkill, os_process_id(), thread, 0, 0, 0, 0) == 0)
        os_sleep(REMOVAL_POLL_PERIOD);
    os_syscall(SYS_rt_sigpending, (long)&(uint64_t){0}, sizeof(uint64_t), 0, 0, 0, 0);
}

size_t os_processor_count(void) {
    uint64_t allowed[64] = {0};
    os_syscall(SYS_sched_getaffinity, 0, sizeof allowed, (long)allowed, 0, 0, 0);
    size_t count = 0;
    for (size_t word = 0; word < COUNT_OF(allowed); word++)
        count += count_bits(allowed[word]);
    return max_size(count, 1);
}

uint64_t os_swap_signal_mask(uint64_t mask) {
    uint64_t old = 0;
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&mask, (long)&old, sizeof mask, 0, 0);
    return old;
}
