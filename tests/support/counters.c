/* Linked into every binary of the coverage build. It maps the file BINARY.counts over gcov's counters, so that all
 * processes add to the same ones as they run.
 *
 * gcov's own way is to write its files at exit. That loses children that end by _exit, abort or a signal, and it calls
 * malloc, which is the code under test and may be locked, limited or broken by then. Here gcov writes its files only
 * afterwards, when the binary is started with DUMP_REQUEST in its environment. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define DUMP_REQUEST "DUMP_COUNTERS=1"
#define SUFFIX ".counts"

#pragma GCC visibility push(hidden)
extern uint64_t counters_start[], counters_end[];
void __gcov_dump(void);
void __wrap___gcov_exit(void);
void __wrap_os_unmap(void *start, size_t size);
#pragma GCC visibility pop
__attribute__((weak)) void __real_os_unmap(void *start, size_t size);

void __wrap___gcov_exit(void) {
}

/* The collector's snapshot process drops every shared mapping, and goes on counting. */
void __wrap_os_unmap(void *start, size_t size) {
    if (start != counters_start) __real_os_unmap(start, size);
}

static int open_counts(void) {
    char path[PATH_MAX] = {0};
    size_t room = sizeof path - sizeof SUFFIX;
    Dl_info info;
    struct link_map *binary = NULL;
    if (!dladdr1(counters_start, &info, (void **)&binary, RTLD_DL_LINKMAP)) return -1;
    if (*binary->l_name)
        strncpy(path, binary->l_name, room);
    else if (readlink("/proc/self/exe", path, room) < 0)
        return -1;
    memcpy(path + strlen(path), SUFFIX, sizeof SUFFIX);
    return open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
}

/* A process that may not open the file keeps counters of its own, and is not counted. */
static void share_counters(int file) {
    size_t count = (size_t)(counters_end - counters_start);
    size_t size = count * sizeof *counters_start;
    if (ftruncate(file, (off_t)size) != 0) return;
    uint64_t *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (shared == MAP_FAILED) return;
    for (size_t index = 0; index < count; index++) {
        if (counters_start[index]) __atomic_fetch_add(&shared[index], counters_start[index], __ATOMIC_RELAXED);
    }
    if (mremap(shared, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, counters_start) == MAP_FAILED) munmap(shared, size);
}

/* After gcov's constructors, which have priority 100. The library starts before libc, so getenv would find nothing. */
__attribute__((constructor(101))) static void start_counting(int count, char **arguments, char **environment) {
    (void)count, (void)arguments;
    int saved_errno = errno;
    int file = open_counts();
    if (file >= 0) {
        share_counters(file);
        close(file);
    }
    for (; environment && *environment; environment++) {
        if (strcmp(*environment, DUMP_REQUEST) != 0) continue;
        __gcov_dump();
        _exit(0);
    }
    errno = saved_errno;
}
