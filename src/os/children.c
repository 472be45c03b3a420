#include "os/children.h"

#include <errno.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "os/atomic.h"
#include "os/scheduler.h"
#include "os/syscall.h"

#define MICROSECONDS 1000000

/* Microseconds in a tick of times: USER_HZ is 100 on every supported processor. */
#define TICK 10000

/* The fields of struct rusage that are sums. Every child that has run has faulted, so the faults tell whether the
 * program has had any of its own. */
enum { USER_TIME, SYSTEM_TIME, FAULTS, MAJOR_FAULTS, BLOCKS_IN, BLOCKS_OUT, SLEEPS, PREEMPTIONS, SUM_COUNT };

static _Atomic int owner; /* a forked child starts with an empty account */
static _Atomic uint64_t hidden[SUM_COUNT];

static uint64_t microseconds(struct timeval time) {
    return (uint64_t)time.tv_sec * MICROSECONDS + (uint64_t)time.tv_usec;
}

long children_reap_helper(long id, int flags) {
    struct rusage usage = {0};
    long result = os_syscall(SYS_wait4, id, 0, flags, (long)&usage, 0, 0);
    if (result <= 0) return result;
    const uint64_t sums[SUM_COUNT] = {microseconds(usage.ru_utime), microseconds(usage.ru_stime),
                                      (uint64_t)usage.ru_minflt,    (uint64_t)usage.ru_majflt,
                                      (uint64_t)usage.ru_inblock,   (uint64_t)usage.ru_oublock,
                                      (uint64_t)usage.ru_nvcsw,     (uint64_t)usage.ru_nivcsw};
    int process = os_process_id();
    bool is_first = EXCHANGE(&owner, process) != process;
    for (size_t index = 0; index < SUM_COUNT; index++)
        is_first ? STORE(&hidden[index], sums[index]) : (void)FETCH_ADD(&hidden[index], sums[index]);
    return result;
}

static long less_hidden(long sum, size_t index) {
    return (long)excess_over((uint64_t)sum, LOAD(&hidden[index]));
}

static struct timeval time_less_hidden(struct timeval time, size_t index) {
    long rest = less_hidden((long)microseconds(time), index);
    return (struct timeval){rest / MICROSECONDS, rest % MICROSECONDS};
}

static bool has_hidden_any(void) {
    return LOAD(&owner) != 0 && LOAD(&owner) == os_process_id();
}

/* A peak cannot be taken out. But a child of the program's begins with its parent's, much as a helper does. */
static void hide_helpers(struct rusage *usage) {
    usage->ru_utime = time_less_hidden(usage->ru_utime, USER_TIME);
    usage->ru_stime = time_less_hidden(usage->ru_stime, SYSTEM_TIME);
    usage->ru_minflt = less_hidden(usage->ru_minflt, FAULTS);
    usage->ru_majflt = less_hidden(usage->ru_majflt, MAJOR_FAULTS);
    usage->ru_inblock = less_hidden(usage->ru_inblock, BLOCKS_IN);
    usage->ru_oublock = less_hidden(usage->ru_oublock, BLOCKS_OUT);
    usage->ru_nvcsw = less_hidden(usage->ru_nvcsw, SLEEPS);
    usage->ru_nivcsw = less_hidden(usage->ru_nivcsw, PREEMPTIONS);
    if (usage->ru_minflt == 0) *usage = (struct rusage){0};
}

int children_getrusage(int who, struct rusage *usage) {
    long result = os_syscall(SYS_getrusage, who, (long)usage, 0, 0, 0, 0);
    if (result != 0) errno = (int)-result;
    if (result == 0 && who == RUSAGE_CHILDREN && has_hidden_any()) hide_helpers(usage);
    return result == 0 ? 0 : -1;
}

/* Ticks are too coarse to subtract from, so they are made anew from the finer account. */
clock_t children_times(struct tms *usage) {
    long result = os_syscall(SYS_times, (long)usage, 0, 0, 0, 0, 0);
    struct rusage children = {0};
    if (usage && result != -EFAULT && has_hidden_any() &&
        os_syscall(SYS_getrusage, RUSAGE_CHILDREN, (long)&children, 0, 0, 0, 0) == 0) {
        hide_helpers(&children);
        usage->tms_cutime = (clock_t)(microseconds(children.ru_utime) / TICK);
        usage->tms_cstime = (clock_t)(microseconds(children.ru_stime) / TICK);
    }
    return result == -1 ? 0 : result;
}
