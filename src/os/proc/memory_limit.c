/* The cgroup files are looked for where every distribution and container runtime mounts them. */
#include "os/proc/memory_limit.h"

#include <fcntl.h>
#include <sys/resource.h>

#include "base/bits.h"
#include "base/text.h"
#include "os/proc/reader.h"
#include "os/syscall.h"

/* Not proc_read_lines, whose buffers would cost every program two more page faults at start-up. */
static bool read_start_of(const char *path, char *bytes, size_t size) {
    int file = proc_open(AT_FDCWD, path);
    long count = file < 0 ? 0 : os_syscall(SYS_read, file, (long)bytes, (long)size - 1, 0, 0, 0);
    proc_close(file);
    bytes[count > 0 ? count : 0] = '\0';
    return count > 0;
}

/* No limit reads as "max". */
static size_t limit_in(struct text folder, const char *name) {
    char bytes[32];
    const char *number = bytes;
    text_add(&folder, name);
    size_t limit = read_start_of(folder.bytes, bytes, sizeof bytes) ? parse_number(&number, 10) : 0;
    return limit ? limit : SIZE_MAX;
}

/* In a container the mount often shows only the end of the path, so a missing folder does not end the walk. */
static size_t least_on_way_up(const char *mount, const char *group, bool is_unified) {
    struct text folder = {0};
    text_add(&folder, mount);
    size_t top = folder.length;
    for (; *group && *group != '\n'; group++)
        text_add(&folder, (char[]){*group, '\0'});
    size_t least = SIZE_MAX;
    for (;;) {
        if (folder.bytes[folder.length - 1] == '/') folder.bytes[--folder.length] = '\0';
        least = min_size(least, limit_in(folder, is_unified ? "/memory.max" : "/memory.limit_in_bytes"));
        if (is_unified) least = min_size(least, limit_in(folder, "/memory.high"));
        if (folder.length <= top) return least;
        while (folder.bytes[folder.length - 1] != '/')
            folder.bytes[--folder.length] = '\0';
    }
}

size_t os_cgroup_limit(void) {
    char groups[2 * KIB] = "\n";
    const char *group = groups;
    if (!read_start_of("/proc/self/cgroup", groups + 1, sizeof groups - 1)) return SIZE_MAX;
    if (skip_past(&group, ":memory:")) return least_on_way_up("/sys/fs/cgroup/memory", group, false);
    return skip_past(&group, "\n0::") ? least_on_way_up("/sys/fs/cgroup", group, true) : SIZE_MAX;
}

size_t os_address_limit(void) {
    struct rlimit addresses = {RLIM_INFINITY, RLIM_INFINITY};
    os_syscall(SYS_prlimit64, 0, RLIMIT_AS, 0, (long)&addresses, 0, 0);
    return addresses.rlim_cur;
}
