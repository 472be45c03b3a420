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
#include "base/options.h"
#include "base/protocol.h"
#include "base/text.h"
#include "os/sandbox.h"
#include "os/syscall.h"

/* Seconds that a listener which has stopped reading can hold the program up. */
#define SEND_TIMEOUT 10

static long first_user;
static SPARSE char starting_directory[PATH_MAX];
static SPARSE char directory[PATH_MAX + DUMP_DIRECTORY_MAX + 1];

static long current_user(void) {
    return os_syscall(SYS_getuid, 0, 0, 0, 0, 0, 0);
}

static int open_directory(void) {
    if (os_sandbox_forbids(USE_OF_FILES)) return -EPERM;
    return (int)os_syscall(SYS_openat, AT_FDCWD, (long)directory, O_PATH | O_DIRECTORY | O_CLOEXEC, 0, 0, 0);
}

bool os_channel_prepare(struct span wanted) {
    first_user = current_user();
    if (os_syscall(SYS_getcwd, (long)starting_directory, sizeof starting_directory, 0, 0, 0, 0) < 0)
        starting_directory[0] = '.';
    bool is_given = wanted.start < wanted.end;
    size_t length = is_given && *wanted.start == '/' ? 0 : strlen(starting_directory);
    if (length > 0) memcpy(directory, starting_directory, length + 1);
    if (!is_given) return true;
    if (length > 0) directory[length++] = '/';
    memcpy(directory + length, wanted.start, (size_t)(wanted.end - wanted.start));
    int folder = open_directory();
    if (folder >= 0) os_channel_close(folder);
    return folder >= 0;
}

const char *os_starting_directory(void) {
    return starting_directory;
}

const char *os_channel_directory(void) {
    return directory;
}

static struct ucred peer_of(int channel) {
    struct ucred peer = {0, (uid_t)-1, 0};
    socklen_t size = sizeof peer;
    os_syscall(SYS_getsockopt, channel, SOL_SOCKET, SO_PEERCRED, (long)&peer, (long)&size, 0);
    return peer;
}

int os_channel_peer(int channel) {
    return peer_of(channel).pid;
}

static bool is_trusted(int channel) {
    uid_t user = peer_of(channel).uid;
    return user == 0 || user == first_user || user == current_user();
}

int os_channel_connect(uint64_t token) {
    if (os_sandbox_forbids(USE_OF_SOCKETS)) return -EPERM;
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
    int folder = open_directory();
    if (folder < 0) return folder;
    int file = (int)os_syscall(SYS_openat, folder, (long)name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600, 0, 0);
    os_channel_close(folder);
    return file;
}

void os_channel_remove(const char *name) {
    int folder = open_directory();
    if (folder < 0) return;
    os_syscall(SYS_unlinkat, folder, (long)name, 0, 0, 0, 0);
    os_channel_close(folder);
}

bool os_channel_write(int channel, const char *bytes, size_t size) {
    for (const char *end = bytes + size; bytes < end;) {
        long count = os_sandbox_forbids(USE_OF_SOCKETS)
                         ? -ENOTSOCK
                         : os_syscall(SYS_sendto, channel, (long)bytes, end - bytes, MSG_NOSIGNAL, 0, 0);
        if (count == -ENOTSOCK) count = os_syscall(SYS_write, channel, (long)bytes, end - bytes, 0, 0, 0);
        if (count <= 0 && count != -EINTR) return false;
        if (count > 0) bytes += count;
    }
    return true;
}

char os_channel_await_reply(int channel) {
    char reply = 0;
    os_syscall(SYS_shutdown, channel, SHUT_WR, 0, 0, 0, 0);
    while (os_syscall(SYS_read, channel, (long)&reply, 1, 0, 0, 0) == -EINTR)
        continue;
    return reply;
}

void os_channel_close(int channel) {
    os_syscall(SYS_close, channel, 0, 0, 0, 0, 0);
}
