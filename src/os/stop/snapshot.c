#include "os/stop/snapshot.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "os/children.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/memory.h"
#include "os/proc/reader.h"
#include "os/proc/task.h"
#include "os/scheduler.h"
#include "os/stop/thread_list.h"
#include "os/syscall.h"

/* Nanoseconds between looks at the parent. The kernel's own notice would come when one thread of it exits. */
#define WATCH_PERIOD (20 * MILLISECOND)

/* Nanoseconds between looks at a snapshot that has been killed. */
#define REAP_PERIOD (MILLISECOND / 5)

/* Mapped before the fork: in the snapshot it could land where a mapping has been left out. */
static char *watchdog_stack;

static bool close_unless_listing(const char *name, void *listing) {
    int descriptor = (int)parse_number(&name, 10);
    if (descriptor != *(int *)listing) proc_close(descriptor);
    return true;
}

static void close_descriptors(void) {
    if (os_syscall(SYS_close_range, 0, UINT32_MAX, 0, 0, 0, 0) == 0) return;
    proc_close(0); /* makes room */
    int listing = proc_open(-1, PROC_SELF "fd");
    if (!proc_list(listing, close_unless_listing, &listing)) snapshot_exit();
    proc_close(listing);
}

enum fork_side snapshot_fork(struct snapshot *snapshot) {
    if (!watchdog_stack) watchdog_stack = os_map(NULL, HELPER_STACK_SIZE);
    *snapshot = (struct snapshot){.parent_id = os_process_id()};
    long id = children_share_pid_namespace() ? os_syscall(SYS_clone, CLONE_UNTRACED, 0, 0, 0, 0, 0) : -EINVAL;
    if (syscall_failed(id)) return FORK_FAILED;
    snapshot->id = id;
    id == 0 ? close_descriptors() : helper_shield_from_job_control(id);
    return id == 0 ? IN_SNAPSHOT : IN_PARENT;
}

static void watch(void *snapshot) {
    struct vigil vigil = {0};
    int own_id = os_process_id();
    while (os_syscall(SYS_getppid, 0, 0, 0, 0, 0, 0) == ((const struct snapshot *)snapshot)->parent_id &&
           !task_is_blocked(&vigil, own_id, own_id))
        os_sleep(WATCH_PERIOD);
    snapshot_exit();
}

/* If memory runs out, it is the snapshot that should go. */
static void make_expendable(void) {
    int file = (int)os_syscall(SYS_openat, -1, (long)"/proc/self/oom_score_adj", O_WRONLY, 0, 0, 0);
    if (file >= 0) os_syscall(SYS_write, file, (long)"1000", 4, 0, 0, 0);
    proc_close(file);
    os_syscall(SYS_prlimit64, 0, RLIMIT_CORE, (long)&(struct rlimit){0, 0}, 0, 0, 0);
}

void snapshot_watch_parent(const struct snapshot *snapshot) {
    static struct helper watchdog;
    os_syscall(SYS_prctl, PR_SET_NAME, (long)"pacmalloc-mark", 0, 0, 0, 0);
    os_syscall(SYS_chdir, (long)"/", 0, 0, 0, 0, 0);
    make_expendable();
    if (watchdog_stack) helper_start(&watchdog, HELPER_THREAD, watchdog_stack, watch, (void *)snapshot);
}

void snapshot_exit(void) {
    for (;;)
        os_syscall(SYS_exit_group, 0, 0, 0, 0, 0, 0);
}

bool snapshot_is_ours(const struct snapshot *snapshot) {
    return snapshot->parent_id == os_process_id();
}

static bool reap(struct snapshot *snapshot) {
    if (snapshot->id != 0 &&
        (!snapshot_is_ours(snapshot) || children_reap_helper(snapshot->id, __WCLONE | WNOHANG) != 0))
        snapshot->id = 0;
    return snapshot->id == 0;
}

/* Its watchdog runs many times in a tick, unless the whole of it is stopped or frozen. */
static bool has_stalled(struct snapshot *snapshot) {
    if (!patience_tick(&snapshot->patience)) return false;
    uint64_t processor_time = os_processor_time((int)snapshot->id);
    if (processor_time != snapshot->processor_time) snapshot->patience.ticks = 0;
    snapshot->processor_time = processor_time;
    return snapshot->patience.ticks >= PATIENCE_TICKS;
}

bool snapshot_is_over(struct snapshot *snapshot) {
    if (reap(snapshot)) return true;
    snapshot->has_stalled = has_stalled(snapshot);
    if (snapshot->has_stalled) snapshot_end(snapshot);
    return snapshot->has_stalled;
}

/* One that even SIGKILL does not end in time is left to become a zombie. It runs no more of its own code. */
void snapshot_end(struct snapshot *snapshot) {
    if (reap(snapshot)) return;
    os_syscall(SYS_kill, snapshot->id, SIGKILL, 0, 0, 0, 0);
    for (struct patience patience = {0}; !reap(snapshot) && !patience_has_run_out(&patience);)
        os_sleep(REAP_PERIOD);
    snapshot->id = 0;
}
