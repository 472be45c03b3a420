#include "os/stop/resident.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "os/helper.h"
#include "os/memory.h"
#include "os/proc/reader.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/stop/listener.h"
#include "os/syscall.h"

#define SIZES PROC_SELF "statm"

/* The file's second number. Not by proc_read_lines, whose buffer the caller may have no right to. */
static uint64_t read_pages(void) {
    long file = os_syscall(SYS_openat, AT_FDCWD, (long)SIZES, O_RDONLY | O_CLOEXEC, 0, 0, 0);
    if (file < 0) return 0;
    char line[64] = {0};
    os_syscall(SYS_read, file, (long)line, sizeof line - 1, 0, 0, 0);
    os_syscall(SYS_close, file, 0, 0, 0, 0, 0);
    const char *next = line;
    parse_number(&next, 10);
    return parse_number(&next, 10);
}

static void read_apart(void *pages) {
    helper_leave_descriptors();
    *(uint64_t *)pages = read_pages();
}

/* The helper is gone on return, so that a call which needs one thread may follow. */
static uint64_t read_by_helper(char *stack) {
    uint64_t pages = 0;
    struct helper helper;
    if (!helper_start(&helper, HELPER_THREAD, stack, read_apart, &pages)) return 0;
    helper_join(&helper);
    os_await_removal((int)helper.id);
    return pages;
}

/* Without /proc threads cannot be counted, and an `open` that fails holds its number for a moment as well. A signal's
 * handler may count on a descriptor just as a thread does. */
size_t os_read_resident_size(char *stack) {
    if (os_is_sandboxed() || os_syscall(SYS_newfstatat, AT_FDCWD, (long)SIZES, (long)&(struct stat){0}, 0, 0, 0) != 0)
        return 0;
    uint64_t mask = os_swap_signal_mask(UINT64_MAX);
    bool is_alone = os_thread_id() == os_process_id() && !os_has_other_threads();
    uint64_t pages = is_alone ? read_pages() : read_by_helper(stack);
    os_swap_signal_mask(mask);
    return pages * os_page_size();
}
