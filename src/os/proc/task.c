#include "os/proc/task.h"

#include <errno.h>
#include <linux/seccomp.h>
#include <signal.h>

#include "base/bits.h"
#include "base/text.h"
#include "os/proc/reader.h"
#include "os/scheduler.h"
#include "os/syscall.h"

/* In the flags of a stat file. Before Linux 6.4 the last had another meaning. */
enum { PF_EXITING = 0x4, PF_IO_WORKER = 0x10, PF_USER_WORKER = 0x4000 };

/* Nanoseconds of processor time in a tick that are work, and more than what idle helpers spend on waking. */
#define WORK_MIN (PATIENCE_TICK / 100)

static void name_file(struct text *path, int process, int thread, const char *name) {
    text_add(path, "/proc/");
    text_add_number(path, (uint64_t)process);
    if (thread != 0) {
        text_add(path, "/task/");
        text_add_number(path, (uint64_t)thread);
    }
    text_add(path, name);
}

/* Replaces a path with as much of its file as fits. Returns the length, or minus an error number. */
static long read_start(int folder, struct text *text) {
    int file = proc_open(folder, text->bytes);
    if (file < 0) return file;
    long length = os_syscall(SYS_read, file, (long)text->bytes, sizeof text->bytes - 1, 0, 0, 0);
    proc_close(file);
    if (length >= 0) text->bytes[length] = '\0';
    return length;
}

/* proc(5) numbers the fields: 3 is the state, 9 the flags, 10 and 12 the faults, and 32 the blocked signals. The name
 * before them may hold any character. */
struct task_status task_status_of(int process, int thread) {
    struct text text = {0};
    name_file(&text, process, thread, "/stat");
    long length = read_start(-1, &text);
    if (length <= 0) return (struct task_status){.state = length == -ENOENT || length == -ESRCH ? 'X' : 0};
    const char *rest = text.bytes;
    while (skip_past(&rest, ") "))
        continue;
    struct task_status status = {.state = *rest};
    skip_fields(&rest, 6);
    uint64_t flags = parse_number(&rest, 10);
    status.page_faults = parse_number(&rest, 10);
    skip_fields(&rest, 1);
    status.page_faults += parse_number(&rest, 10);
    skip_fields(&rest, 19);
    bool is_deaf = (parse_number(&rest, 10) | bit(SIGKILL - 1) | bit(SIGSTOP - 1)) == low_bits(31);
    status.is_exiting = flags & PF_EXITING;
    status.is_kernel_worker = flags & PF_IO_WORKER || (flags & PF_USER_WORKER && is_deaf);
    return status;
}

/* The call's number, six arguments, the stack pointer and the program counter. A thread that is not asleep in a call
 * has fewer fields. */
uintptr_t task_sleeping_at(int tasks, int thread, uintptr_t return_address) {
    struct text text = {0};
    text_add_number(&text, (uint64_t)thread);
    text_add(&text, "/syscall");
    if (read_start(tasks, &text) <= 0) return 0;
    const char *rest = text.bytes;
    skip_fields(&rest, 7);
    uintptr_t stack_pointer = parse_prefix(&rest, "0x") ? parse_number(&rest, 16) : 0;
    return parse_prefix(&rest, " 0x") && parse_number(&rest, 16) == return_address ? stack_pointer : 0;
}

bool task_is_blocked(struct vigil *vigil, int process, int thread) {
    if (!patience_tick(&vigil->patience) || vigil->patience.ticks == 1) return false;
    uint64_t processor_time = os_processor_time(process);
    uint64_t page_faults = task_status_of(process, 0).page_faults;
    char state = task_status_of(process, thread).state;
    if ((state != 'S' && state != 'D') || processor_time > vigil->processor_time + WORK_MIN ||
        page_faults != vigil->page_faults)
        vigil->patience.ticks = 1;
    vigil->processor_time = processor_time;
    vigil->page_faults = page_faults;
    return vigil->patience.ticks > PATIENCE_TICKS;
}

/* Filters are counted from Linux 5.9. */
uint64_t task_confinement(int thread) {
    struct text path = {0};
    name_file(&path, os_process_id(), thread, "/status");
    uint64_t mode = proc_read_field(-1, path.bytes, "Seccomp:", 10);
    if (mode != SECCOMP_MODE_FILTER) return mode == SECCOMP_MODE_STRICT ? UINT64_MAX : 0;
    return 1 + proc_read_field(-1, path.bytes, "Seccomp_filters:", 10);
}
