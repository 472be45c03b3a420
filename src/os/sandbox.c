#include "os/sandbox.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "base/protocol.h"
#include "os/atomic.h"
#include "os/memory.h"
#include "os/seccomp_filter.h"
#include "os/syscall.h"

/* What glibc's pthread_create asks for where there is no clone3. */
#define PTHREAD_FLAGS                                                                                  \
    (CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SYSVSEM | CLONE_SIGHAND | CLONE_THREAD | CLONE_SETTLS | \
     CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID)

/* With those arguments that are always the same. */
static const struct {
    enum sandbox_use use;
    enum filter_verdict worst; /* that the use can live with */
    struct filtered_call call;
} needed_calls[] = {
    {USE_OF_SOCKETS, CALL_IS_MADE, {SYS_socket, {AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC}}},
    {USE_OF_SOCKETS, CALL_FAILS, {SYS_setsockopt, {0, SOL_SOCKET, SO_SNDTIMEO}}},
    {USE_OF_SOCKETS, CALL_IS_MADE, {SYS_connect, {0}}},
    {USE_OF_SOCKETS, CALL_IS_MADE, {SYS_getsockopt, {0, SOL_SOCKET, SO_PEERCRED}}},
    {USE_OF_SOCKETS, CALL_FAILS, {SYS_getuid, {0}}},
    {USE_OF_SOCKETS, CALL_IS_MADE, {SYS_sendto, {0, 0, 0, MSG_NOSIGNAL}}},
    {USE_OF_SOCKETS, CALL_FAILS, {SYS_close, {0}}},

    {USE_OF_FILES, CALL_FAILS, {SYS_openat, {AT_FDCWD, 0, O_PATH | O_DIRECTORY | O_CLOEXEC}}},
    {USE_OF_FILES, CALL_FAILS, {SYS_openat, {0, 0, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC}}},
    {USE_OF_FILES, CALL_FAILS, {SYS_close, {0}}},

    /* glibc's, and then the listener's own. */
    {USE_OF_THREAD, CALL_FAILS, {SYS_mmap, {0, 0, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_mprotect, {0, 0, PROT_READ | PROT_WRITE}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_madvise, {0, 0, MADV_DONTNEED}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_madvise, {0, 0, GUARD_INSTALL}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_munmap, {0}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_clone3, {0}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_clone, {PTHREAD_FLAGS}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_set_robust_list, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_rseq, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_rt_sigprocmask, {SIG_BLOCK}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_rt_sigprocmask, {SIG_SETMASK}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_futex, {0, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_exit, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_futex, {0, FUTEX_WAIT_PRIVATE}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_futex, {0, FUTEX_WAKE_PRIVATE}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_prctl, {PR_SET_NAME}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_getpid, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_gettid, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_tgkill, {0, 0, REQUEST_SIGNAL}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_tgkill, {0}}},
    {USE_OF_THREAD, CALL_IS_MADE, {SYS_rt_sigtimedwait, {0}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_rt_sigpending, {0}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_newfstatat, {-1}}},
    {USE_OF_THREAD, CALL_FAILS, {SYS_readlinkat, {-1}}},

    {USE_OF_PROCESSES, CALL_IS_MADE, {SYS_wait4, {0}}},
    {USE_OF_PROCESSES, CALL_IS_MADE, {SYS_kill, {0, SIGKILL}}},
    {USE_OF_PROCESSES, CALL_IS_MADE, {SYS_exit_group, {0}}},

    {USE_OF_PTRACE, CALL_IS_MADE, {SYS_ptrace, {PTRACE_SEIZE}}},
    {USE_OF_PTRACE, CALL_IS_MADE, {SYS_restart_syscall, {0}}},
    {USE_OF_PTRACE, CALL_FAILS, {SYS_sigaltstack, {0}}},
    {USE_OF_PTRACE, CALL_FAILS, {SYS_ioctl, {0, FIONREAD}}},

    {USE_OF_STOP_SIGNAL, CALL_IS_MADE, {SYS_rt_sigaction, {0}}},
    {USE_OF_STOP_SIGNAL, CALL_IS_MADE, {SYS_rt_tgsigqueueinfo, {0}}},
    {USE_OF_STOP_SIGNAL, CALL_IS_MADE, {SYS_rt_sigreturn, {0}}},
    {USE_OF_STOP_SIGNAL, CALL_IS_MADE, {SYS_futex, {0, FUTEX_WAIT}}},
    {USE_OF_STOP_SIGNAL, CALL_IS_MADE, {SYS_futex, {0, FUTEX_WAKE}}},

    {USE_OF_STAND_IN, CALL_IS_MADE, {SYS_rt_sigaction, {SIGTERM}}},
    {USE_OF_STAND_IN, CALL_IS_MADE, {SYS_getpid, {0}}},
    {USE_OF_STAND_IN, CALL_IS_MADE, {SYS_gettid, {0}}},
    {USE_OF_STAND_IN, CALL_IS_MADE, {SYS_tgkill, {0, 0, SIGTERM}}},
    {USE_OF_STAND_IN, CALL_IS_MADE, {SYS_rt_sigreturn, {0}}},

    {USE_OF_REMAPPING, CALL_IS_MADE, {SYS_mremap, {0, 0, 0, MREMAP_MAYMOVE}}},
};

/* Never changes once it is listed, and never goes. */
struct known_filter {
    const struct known_filter *previous;
    size_t length;
    struct sock_filter steps[BPF_MAXINSNS];
};

static const struct known_filter *_Atomic last_filter; /* released in keep_filter; acquired by whoever walks the list */
static struct known_filter *_Atomic spare_filter;
static _Atomic bool punishes_all; /* strict mode, or a filter that there was no memory for */

/* A filter counts from before it is installed, since it may be for every thread. */
static _Atomic unsigned filter_count;
static _Atomic bool is_forbidden[USE_COUNT];

/* One byte, since the library's TLS has to fit in what libc keeps spare for dlopen. */
static THREAD_LOCAL struct {
    uint8_t depth : 7;
    uint8_t has_no_filter : 1;
} heeding;

static _Atomic bool has_held_back;

/* The worst, as in the kernel. */
static enum filter_verdict verdict_on(const struct filtered_call *call) {
    enum filter_verdict worst = LOAD(&punishes_all) ? CALL_IS_PUNISHED : CALL_IS_MADE;
    for (const struct known_filter *filter = LOAD_ACQUIRE(&last_filter); filter; filter = filter->previous) {
        enum filter_verdict verdict = seccomp_filter_judge(filter->steps, call);
        if (verdict > worst) worst = verdict;
    }
    return worst;
}

/* A lock's wake that was held back would leave another thread asleep for good, whereas every other wait has a timeout.
 * The stop signal's handler, which may have no TLS, calls only futex, and runs only where that is allowed. */
static bool holds_back(const struct filtered_call *call) {
    if (call->number == SYS_futex && (call->arguments[1] == FUTEX_WAKE_PRIVATE || verdict_on(call) != CALL_IS_PUNISHED))
        return false;
    if (heeding.depth == 0 || heeding.has_no_filter || verdict_on(call) != CALL_IS_PUNISHED) return false;
    STORE(&has_held_back, true);
    return true;
}

bool os_sandbox_holds_back(long number, long first_argument) {
    return os_is_sandboxed() && holds_back(&(struct filtered_call){(int)number, {first_argument}});
}

/* A thread that is sure to have no filter has nothing to heed. */
void os_begin_heeding_sandbox(void) {
    if (heeding.depth++ > 0) return;
    STORE(&has_held_back, false);
    heeding.has_no_filter = os_is_sandboxed() &&
                            verdict_on(&(struct filtered_call){SYS_prctl, {PR_GET_SECCOMP}}) == CALL_IS_MADE &&
                            os_syscall(SYS_prctl, PR_GET_SECCOMP, 0, 0, 0, 0, 0) == SECCOMP_MODE_DISABLED;
}

void os_end_heeding_sandbox(void) {
    heeding.depth--;
}

bool os_sandbox_has_held_back(void) {
    return LOAD(&has_held_back);
}

/* Libraries probe for seccomp by passing no filter. */
bool os_call_confines(long number, long first, long second, long third) {
    if (number == SYS_prctl) return (int)first == PR_SET_SECCOMP && ((int)second == SECCOMP_MODE_STRICT || third);
    if (number != SYS_seccomp) return false;
    return (int)first == SECCOMP_SET_MODE_STRICT ? (int)second == 0 : (int)first == SECCOMP_SET_MODE_FILTER && third;
}

/* A positive result is a descriptor if one was asked for, and otherwise the thread that could not take the filter. */
static bool is_success(long number, long flags, long result) {
    return result == 0 || (result > 0 && number == SYS_seccomp && flags & SECCOMP_FILTER_FLAG_NEW_LISTENER);
}

static struct known_filter *take_room(void) {
    struct known_filter *room = atomic_exchange(&spare_filter, NULL);
    if (room) return room;
    os_begin_heeding_sandbox();
    room = os_map(NULL, round_up(sizeof *room, os_page_size()));
    os_end_heeding_sandbox();
    return room;
}

/* False if it is known already, as where each new thread installs the same. */
static bool keep_filter(struct known_filter *room, const struct sock_fprog *program) {
    size_t size = program->len * sizeof *program->filter;
    const struct known_filter *last = LOAD_ACQUIRE(&last_filter);
    for (const struct known_filter *filter = last; filter; filter = filter->previous) {
        if (filter->length == program->len && memcmp(filter->steps, program->filter, size) == 0) return false;
    }
    room->length = program->len;
    memcpy(room->steps, program->filter, size);
    do {
        room->previous = last;
    } while (!atomic_compare_exchange_weak(&last_filter, &last, room));
    return true;
}

static void judge_uses(void) {
    for (size_t index = 0; index < COUNT_OF(needed_calls); index++) {
        if (verdict_on(&needed_calls[index].call) > needed_calls[index].worst)
            STORE(&is_forbidden[needed_calls[index].use], true);
    }
}

/* The room is mapped while that is still allowed, but the filter is read only once the kernel has found it valid. */
long os_enter_sandbox(syscall_function *libc_syscall, long number, long a, long b, long c, long d, long e) {
    bool is_strict = number == SYS_prctl ? (int)b == SECCOMP_MODE_STRICT : (int)a == SECCOMP_SET_MODE_STRICT;
    struct known_filter *room = is_strict ? NULL : take_room();
    os_screen_syscalls(holds_back);
    atomic_fetch_add(&filter_count, 1);
    long result = libc_syscall(number, a, b, c, d, e, 0);
    if (is_success(number, b, result)) {
        if (!room) STORE(&punishes_all, true);
        if (room && keep_filter(room, (const void *)c)) room = NULL;
        judge_uses();
    } else {
        atomic_fetch_sub(&filter_count, 1);
    }
    if (room) atomic_store(&spare_filter, room);
    return result;
}

bool os_is_sandboxed(void) {
    return LOAD(&filter_count) > 0;
}

bool os_sandbox_forbids(enum sandbox_use use) {
    return LOAD(&is_forbidden[use]);
}
