#include "os/output.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/bits.h"
#include "os/syscall.h"

/* Above the descriptors that programs and shells pick by number, and below the usual limit of 1024. */
#define KEPT_DESCRIPTOR_MIN 700

/* For pwritev2: RWF_NOWAIT, which not every libc names. */
#define WITHOUT_WAITING 8

/* The program may close a descriptor, and open a file of its own under that number. */
struct known_file {
    int descriptor; /* 0 if there is none */
    dev_t device;
    ino_t inode;
    bool is_regular;
};

static struct known_file kept;
static struct known_file noted;

static bool get_status(int descriptor, struct stat *status) {
    return os_syscall(SYS_fstat, descriptor, (long)status, 0, 0, 0, 0) == 0;
}

static struct known_file identify(int descriptor) {
    struct stat status = {0};
    if (!get_status(descriptor, &status)) return (struct known_file){0};
    return (struct known_file){descriptor, status.st_dev, status.st_ino, S_ISREG(status.st_mode)};
}

static bool is_intact(const struct known_file *file) {
    if (file->descriptor == 0) return false;
    struct known_file now = identify(file->descriptor);
    return now.descriptor != 0 && now.device == file->device && now.inode == file->inode;
}

void os_keep_standard_error(void) {
    struct known_file file = identify(STDERR_FILENO);
    if (file.descriptor == 0) return;
    long copy = os_syscall(SYS_fcntl, STDERR_FILENO, F_DUPFD_CLOEXEC, KEPT_DESCRIPTOR_MIN, 0, 0, 0);
    if (syscall_failed(copy)) return;
    kept = file;
    kept.descriptor = (int)copy;
}

void os_drop_standard_error(void) {
    if (is_intact(&kept)) os_syscall(SYS_close, kept.descriptor, 0, 0, 0, 0, 0);
    kept.descriptor = 0;
}

static void make_line(struct text *line, const struct text *message) {
    text_add(line, "pacmalloc: ");
    text_add(line, message->bytes);
    line->bytes[line->length++] = '\n';
}

void os_print_line(struct text *message) {
    struct text line = {0};
    make_line(&line, message);
    int descriptor = is_intact(&kept) ? kept.descriptor : STDERR_FILENO;
    for (size_t done = 0; done < line.length;) {
        long written =
            os_syscall(SYS_write, descriptor, (long)(line.bytes + done), (long)(line.length - done), 0, 0, 0);
        if (written == -EINTR) continue;
        if (written <= 0) return;
        done += (size_t)written;
    }
}

void os_print_reason(const char *outcome, const char *reason) {
    struct text message = {0};
    text_add(&message, outcome);
    text_add(&message, reason);
    os_print_line(&message);
}

void os_note_standard_error(void) {
    noted = identify(STDERR_FILENO);
}

static void take_back_signal(int signal) {
    uint64_t set = bit((unsigned)signal - 1);
    os_syscall(SYS_rt_sigtimedwait, (long)&set, 0, (long)&(struct timespec){0, 0}, sizeof set, 0, 0);
}

void os_take_back_size_signal(void) {
    take_back_signal(SIGXFSZ);
}

/* O_NONBLOCK would hold for all who share the file. Terminals, and pipes before Linux 6.4, refuse the flag that holds
 * for one call, and are asked for room first. */
static long write_at_once(const struct known_file *file, struct text *line) {
    if (!file->is_regular) {
        struct iovec piece = {line->bytes, line->length};
        long result = os_syscall(SYS_pwritev2, file->descriptor, (long)&piece, 1, -1, -1, WITHOUT_WAITING);
        if (result >= 0 || result == -EAGAIN || result == -EPIPE) return result;
        struct pollfd room = {file->descriptor, POLLOUT, 0};
        os_syscall(SYS_ppoll, (long)&room, 1, (long)&(struct timespec){0, 0}, 0, 0, 0);
        if (room.revents != POLLOUT) return -EAGAIN;
    }
    return os_syscall(SYS_write, file->descriptor, (long)line->bytes, (long)line->length, 0, 0, 0);
}

void os_offer_line(struct text *message) {
    const struct known_file *file = is_intact(&kept) ? &kept : is_intact(&noted) ? &noted : NULL;
    if (!file) return;
    struct text line = {0};
    make_line(&line, message);
    long result = write_at_once(file, &line);
    if (result == -EPIPE) take_back_signal(SIGPIPE);
    if (result == -EFBIG) take_back_signal(SIGXFSZ);
}
