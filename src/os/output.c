#include "os/output.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/syscall.h"

/* Above the descriptors that programs and shells pick by number, and below the usual limit of 1024. */
#define KEPT_DESCRIPTOR_MIN 700

static struct {
    int descriptor; /* 0 if there is none */
    dev_t device;
    ino_t inode;
} kept;

static bool get_status(int descriptor, struct stat *status) {
    return os_syscall(SYS_fstat, descriptor, (long)status, 0, 0, 0, 0) == 0;
}

/* The program may have closed the copy and opened a file of its own under that number. */
static bool copy_is_intact(void) {
    struct stat status = {0};
    return kept.descriptor != 0 && get_status(kept.descriptor, &status) && status.st_dev == kept.device &&
           status.st_ino == kept.inode;
}

void os_keep_standard_error(void) {
    struct stat status = {0};
    if (!get_status(STDERR_FILENO, &status)) return;
    long copy = os_syscall(SYS_fcntl, STDERR_FILENO, F_DUPFD_CLOEXEC, KEPT_DESCRIPTOR_MIN, 0, 0, 0);
    if (syscall_failed(copy)) return;
    kept.descriptor = (int)copy;
    kept.device = status.st_dev;
    kept.inode = status.st_ino;
}

void os_drop_standard_error(void) {
    if (copy_is_intact()) os_syscall(SYS_close, kept.descriptor, 0, 0, 0, 0, 0);
    kept.descriptor = 0;
}

void os_print_line(struct text *message) {
    struct text line = {0};
    text_add(&line, "pacmalloc: ");
    text_add(&line, message->bytes);
    line.bytes[line.length++] = '\n';

    int descriptor = copy_is_intact() ? kept.descriptor : STDERR_FILENO;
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
