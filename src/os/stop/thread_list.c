#include "os/stop/thread_list.h"

#include <sys/stat.h>

#include "base/bits.h"
#include "base/text.h"
#include "os/clock.h"
#include "os/proc/emulator.h"
#include "os/proc/reader.h"
#include "os/proc/task.h"
#include "os/scheduler.h"
#include "os/scratch.h"
#include "os/syscall.h"

#define TASKS "/proc/self/task"

/* The kernel's own bound on ids. The bitmap is touched only where ids fall. */
#define ID_LIMIT ((size_t)1 << 22)

static int process_id;
static int own_id;
static bool is_emulated;
static struct scratch seen_bits;
static struct scratch seen_ids;

struct pass {
    int folder;
    int lister_id;
    bool (*stop)(int tasks, int id);
    size_t listed;
    bool has_news;
    bool has_found_main;
};

/* The folder has a link for each thread, and two more. 0 on failure. */
static size_t count_threads(int parent, const char *path) {
    struct stat status = {0};
    os_syscall(SYS_newfstatat, parent, (long)path, (long)&status, 0, 0, 0);
    return excess_over(status.st_nlink, 2);
}

bool thread_is_alone(void) {
    return count_threads(-1, TASKS) == 1;
}

bool thread_is_last(void) {
    return count_threads(-1, TASKS) <= 2U + os_is_emulated();
}

static ino_t namespace_at(const char *path) {
    struct stat status = {0};
    os_syscall(SYS_newfstatat, -1, (long)path, (long)&status, 0, 0, 0);
    return status.st_ino;
}

bool children_share_pid_namespace(void) {
    return namespace_at(PROC_SELF "ns/pid") == namespace_at(PROC_SELF "ns/pid_for_children");
}

/* A /proc of another PID namespace knows this process by another number, and another process by this one. */
static bool proc_has_our_ids(void) {
    char target[16] = {0};
    const char *digits = target;
    os_syscall(SYS_readlinkat, -1, (long)"/proc/self", (long)target, sizeof target - 1, 0, 0);
    return parse_number(&digits, 10) == (uint64_t)process_id;
}

bool thread_list_prepare(void) {
    process_id = os_process_id();
    own_id = os_thread_id();
    is_emulated = os_is_emulated();
    return proc_has_our_ids() && scratch_reserve(&seen_bits, ID_LIMIT / 8);
}

bool thread_is_gone(int id) {
    struct task_status status = task_status_of(process_id, id);
    return status.state == 'Z' || status.state == 'X' || status.is_exiting || status.is_kernel_worker;
}

/* glibc gives each thread a list of robust mutexes, which the kernel drops at its exit and its own workers never have.
 * Asking for that is many times cheaper than reading the thread's status. */
static bool is_surely_the_programs(int id) {
    void *list = NULL;
    os_syscall(SYS_get_robust_list, id, (long)&list, (long)&(size_t){0}, 0, 0, 0);
    return list;
}

static bool is_left_alone(const struct pass *pass, int id) {
    if (is_emulated && thread_is_emulators(pass->folder, id)) return true;
    return !is_surely_the_programs(id) && thread_is_gone(id);
}

static bool stop_if_new(const char *name, void *context) {
    struct pass *pass = context;
    int id = (int)parse_number(&name, 10);
    pass->listed++;
    if ((size_t)id >= ID_LIMIT) return false;
    uint8_t *bits = (uint8_t *)seen_bits.bytes + id / 8;
    if (id == own_id || id == pass->lister_id || *bits & bit(id % 8)) return true;
    int *slot = scratch_append(&seen_ids, sizeof id);
    if (!slot) return false;
    *slot = id;
    *bits |= bit(id % 8);
    pass->has_news = true;
    if (is_left_alone(pass, id)) return true;
    pass->has_found_main |= id == process_id;
    return id == process_id || pass->stop(pass->folder, id);
}

/* A listing skips threads when others exit under it, so it has to agree with the counts before and after.
 *
 * The main thread comes last. Once it is traced or in a handler, signals that the process ignores are no longer dropped
 * as they are sent, and would break the call of a thread that is still free. */
static bool take_passes(int folder, const struct stopper *stopper) {
    for (struct patience patience = {0}; !patience_has_run_out(&patience);) {
        struct pass pass = {.folder = folder, .lister_id = os_thread_id(), .stop = stopper->stop};
        size_t before = count_threads(folder, ".");
        bool is_listed = before > 0 && proc_list(folder, stop_if_new, &pass) &&
                         (!pass.has_found_main || pass.stop(folder, process_id));
        if (!stopper->await() || !is_listed) return false;
        if (stopper->count_held && stopper->count_held() + 1 == count_threads(folder, ".")) return true;
        if (!pass.has_news && pass.listed == before && pass.listed == count_threads(folder, ".")) return true;
    }
    return false;
}

bool thread_list_stop_each(const struct stopper *stopper) {
    FOR_EACH (int, id, &seen_ids)
        seen_bits.bytes[*id / 8] = 0;
    seen_ids.length = 0;
    struct text path = {0};
    text_add(&path, "/proc/");
    text_add_number(&path, (uint64_t)process_id);
    text_add(&path, "/task");
    int folder = proc_open(-1, path.bytes);
    bool is_complete = folder >= 0 && take_passes(folder, stopper);
    proc_close(folder);
    return is_complete;
}
