#include "os/proc/kernel_words.h"

#include <errno.h>
#include <sys/epoll.h>

#include "base/text.h"
#include "os/proc/reader.h"
#include "os/syscall.h"

/* Listing a descriptor makes the kernel build a file in /proc, and costs more than this many probes. Listing is still
 * better for a small table, as a sandbox may forbid the probe, and for a vast one, which is mostly empty. */
#define PROBES_PER_RECORD 4
#define PROBED_SLOTS_MIN 4096
#define PROBED_SLOTS_MAX (1 << 20)

struct search {
    struct scratch *words;
    int descriptors;
    int descriptions;
};

static bool add_word(const char *digits, struct scratch *words) {
    uint64_t *word = scratch_append(words, sizeof *word);
    if (word) *word = parse_number(&digits, 16);
    return word;
}

static bool add_epoll_data(const char *line, void *words) {
    return !parse_prefix(&line, "tfd:") || !skip_past(&line, "data:") || add_word(line, words);
}

static bool add_timer_value(const char *line, void *words) {
    return !parse_prefix(&line, "signal:") || !skip_past(&line, "/") || add_word(line, words);
}

static bool add_if_epoll(const char *name, void *context) {
    const struct search *search = context;
    char target[32] = {0};
    const char *text = target;
    long length = os_syscall(SYS_readlinkat, search->descriptors, (long)name, (long)target, sizeof target - 1, 0, 0);
    if (length >= 0 && !parse_prefix(&text, "anon_inode:[eventpoll]")) return true;
    return proc_read_lines(search->descriptions, name, add_epoll_data, search->words);
}

/* Asks each descriptor to stop watching a file that has just been opened. Only an epoll gets as far as looking for it.
 */
static bool probe_for_epoll(struct search *search, size_t slots) {
    int stranger = proc_open(-1, PROC_SELF "mounts");
    bool is_whole = stranger >= 0;
    for (size_t descriptor = 0; is_whole && descriptor < slots; descriptor++) {
        long answer = os_syscall(SYS_epoll_ctl, (long)descriptor, EPOLL_CTL_DEL, stranger, 0, 0, 0);
        if (answer == -EBADF || answer == -EINVAL) continue;
        struct text name = {0};
        text_add_number(&name, descriptor);
        is_whole = answer == -ENOENT && add_if_epoll(name.bytes, search);
    }
    proc_close(stranger);
    proc_add_records(slots / PROBES_PER_RECORD);
    return is_whole;
}

static bool gather_epoll(struct search *search) {
    size_t slots = proc_descriptor_slots();
    return (slots >= PROBED_SLOTS_MIN && slots < PROBED_SLOTS_MAX && probe_for_epoll(search, slots)) ||
           proc_list(search->descriptors, add_if_epoll, search);
}

/* Not every kernel has the file, and a thread's folder never does. */
static bool gather_timers(struct scratch *words) {
    const char *path = "/proc/self/timers";
    return os_syscall(SYS_faccessat, -1, (long)path, 0, 0, 0, 0) != 0 ||
           proc_read_lines(-1, path, add_timer_value, words);
}

bool os_gather_kernel_words(struct scratch *words) {
    struct search search = {words, proc_open(-1, PROC_SELF "fd"), proc_open(-1, PROC_SELF "fdinfo")};
    bool is_whole = gather_epoll(&search) && gather_timers(words);
    proc_close(search.descriptors);
    proc_close(search.descriptions);
    return is_whole;
}
