#include "os/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>

#include "base/compiler.h"
#include "base/protocol.h"
#include "base/text.h"
#include "os/syscall.h"

/* Seconds that a listener which has stopped reading can hold the program up. */
#define SEND_TIMEOUT 10

static long first_user;
static SPARSE char directory[PATH_MAX];

static long current_user(void) {
    return os_syscall(SYS_getuid, 0, 0, 0, 0, 0, 0);
}

void os_channel_prepare(void) {
    first_user = current_user();
    if (os_syscall(SYS_getcwd, (long)directory, sizeof directory, 0, 0, 0, 0) < 0) directory[0] = '.';
}

const char *os_channel_directory(void) {
    return directory;
}

static bool is_trusted(int channel) {
    struct ucred peer = {0, (uid_t)-1, 0};
    socklen_t size = sizeof peer;
    os_syscall(SYS_getsockopt, channel, SOL_SOCKET, SO_PEERCRED, (long)&peer, (long)&size, 0);
    return peer.uid == 0 || peer.uid == first_user || peer.uid == current_user();
}

int os_channel_connect(uint64_t token) {
    struct text name = {0};
    text_add(&name, CHANNEL_PREFIX);
    text_add_number(&name, token);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path + 1, name.bytes, name.length);
    long size = (long)(offsetof(struct sockaddr_un, sun_path) + 1 + name.length);

    int channel = (int)os_syscall(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, 0, 0, 0);
    if (channel < 0) return channel;
    struct timeval timeout = {SEND_TIMEOUT, 0};
    os_syscall(SYS_setsockopt, channel, SOL_SOCKET, SO_SNDTIMEO, (long)&timeout, sizeof timeout, 0);
    if (os_syscall(SYS_connect, channel, (long)&address, size, 0, 0, 0) == 0 && is_trusted(channel)) return channel;
    os_channel_close(channel);
    return -1;
}

int os_channel_create(const char *name) {
    int folder = (int)os_syscall(SYS_openat, AT_FDCWD, (long)directory, O_PATH | O_CLOEXEC, 0, 0, 0);
    if (folder < 0) return folder;
    int file = (int)os_syscall(SYS_openat, folder, (long)name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600, 0, 0);
    os_channel_close(folder);
    return file;
}

bool os_channel_write(int channel, const char *bytes, size_t size) {
    for (const char *end = bytes + size; bytes < end;) {
        long count = os_syscall(SYS_sendto, channel, (long)bytes, end - bytes, MSG_NOSIGNAL, 0, 0);
        if (count == -ENOTSOCK) count = os_syscall(SYS_write, channel, (long)bytes, end - bytes, 0, 0, 0);
        if (count <= 0 && count != -EINTR) return false;
        if (count > 0) bytes += count;
    }
    return true;
}

void os_channel_close(int channel) {
    os_syscall(SYS_close, channel, 0, 0, 0, 0, 0);
}
