#include "os/stop/census.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/bits.h"
#include "base/text.h"
#include "os/clock.h"
#include "os/proc/emulator.h"
#include "os/proc/reader.h"
#include "os/scheduler.h"
#include "os/syscall.h"

#define TASKS "/proc/self/task"

/* The kernel's own bound on ids. The bitmap is touched only where ids fall. */
#define ID_LIMIT ((size_t)1 << 22)

/* In the flags field of a thread's stat file: PF_EXITING and PF_IO_WORKER. */
#define GONE_FLAGS (0x4 | 0x10)

static int folder = -1;
static int own_id;
static bool is_emulated;
static uint64_t last_news; /* when a pass last found a thread */
static struct scratch seen_bits;
static struct scratch seen_ids;

struct pass {
    bool (*visit)(int id, void *context);
    void *context;
    size_t listed;
    bool has_news;
    bool has_own_id;
};

/* The folder has a link for each thread, and two more. 0 on failure. */
static size_t count_threads(int parent, const char *path) {
    struct stat status = {0};
    os_syscall(SYS_newfstatat, parent, (long)path, (long)&status, 0, 0, 0);
    return excess_over(status.st_nlink, 2);
}

bool census_is_alone(void) {
    return count_threads(-1, TASKS) == 1;
}

bool census_is_last(void) {
    return count_threads(-1, TASKS) <= 2U + os_is_emulated();
}

static ino_t namespace_at(const char *path) {
    struct stat status = {0};
    os_syscall(SYS_newfstatat, -1, (long)path, (long)&status, 0, 0, 0);
    return status.st_ino;
}

bool census_children_share_namespace(void) {
    return namespace_at(PROC_SELF "ns/pid") == namespace_at(PROC_SELF "ns/pid_for_children");
}

bool census_open(void) {
    own_id = os_thread_id();
    is_emulated = os_is_emulated();
    last_news = os_nanoseconds();
    folder = proc_open(-1, TASKS);
    return folder >= 0 && scratch_reserve(&seen_bits, ID_LIMIT / 8);
}

void census_restart(void) {
    FOR_EACH (int, id, &seen_ids)
        seen_bits.bytes[*id / 8] = 0;
    seen_ids.length = 0;
}

void census_close(void) {
    census_restart();
    proc_close(folder);
}

static bool visit_if_new(const char *name, void *context) {
    struct pass *pass = context;
    int id = (int)parse_number(&name, 10);
    pass->listed++;
    pass->has_own_id |= id == own_id;
    if ((size_t)id >= ID_LIMIT) return false;
    uint8_t *bits = (uint8_t *)seen_bits.bytes + id / 8;
    if (id == own_id || *bits & bit(id % 8)) return true;
    int *slot = scratch_append(&seen_ids, sizeof id);
    if (!slot) return false;
    *slot = id;
    *bits |= bit(id % 8);
    pass->has_news = true;
    return (is_emulated && thread_is_emulators(folder, id)) || pass->visit(id, pass->context);
}

/* A listing skips threads when others exit under it, so it has to agree with the counts before and after. It lacks
 * our own id for that reason too, or else because this /proc belongs to another PID namespace. */
enum census_outcome census_take(bool (*visit)(int id, void *context), void *context) {
    struct pass pass = {.visit = visit, .context = context};
    size_t before = count_threads(folder, ".");
    if (before == 0 || !proc_list(folder, visit_if_new, &pass)) return CENSUS_FAILED;
    if (pass.has_news) last_news = os_nanoseconds();
    if (pass.has_news || pass.listed != before || pass.listed != count_threads(folder, "."))
        return os_nanoseconds() - last_news < PATIENCE ? CENSUS_AGAIN : CENSUS_FAILED;
    return pass.has_own_id ? CENSUS_COMPLETE : CENSUS_FAILED;
}

/* id (name) state parent group session terminal foreground flags. The name may hold any character. */
static bool read_status(const char *line, void *is_gone) {
    bool has_name = false;
    while (skip_past(&line, ") "))
        has_name = true;
    char state = *line;
    skip_fields(&line, 6);
    *(bool *)is_gone = has_name && (state == 'Z' || state == 'X' || parse_number(&line, 10) & GONE_FLAGS);
    return true;
}

bool census_thread_is_gone(int id) {
    struct text path = {0};
    text_add_number(&path, (uint64_t)id);
    text_add(&path, "/stat");
    bool is_gone = false;
    if (proc_read_lines(folder, path.bytes, read_status, &is_gone)) return is_gone;
    return os_syscall(SYS_faccessat, folder, (long)path.bytes, 0, 0, 0, 0) == -ENOENT;
}
