#include "os/stop/transfers.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <termios.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "os/syscall.h"

/* Where a call has what is left to do. */
enum shape {
    BUFFER,   /* an address, in the argument before the count */
    COUNT,    /* just the count: the kernel moves the offsets */
    VECTOR,   /* iovecs, in the argument before their count */
    MESSAGE,  /* a msghdr, in place of the count */
    MESSAGES, /* mmsghdrs, in the argument before their count */
    RING,     /* io_uring_enter: the count is of requests, and what is left is the wait for their results */
};

struct transfer {
    short number;
    uint8_t shape;
    uint8_t count_index;
    uint8_t flags_index;    /* 0 for none */
    uint8_t timeout_option; /* on a socket; 0 if it is never continued on one */
    bool (*runs_to_the_end)(const struct call *call, uint64_t flags);
};

/* The kernel does no more than this many bytes in one call. */
#define TRANSFER_MAX 0x7ffff000

/* The major number of /dev/zero and /dev/urandom, and the minor of /dev/kmsg, which alone there gives records. */
#define MEMORY_DEVICES 1
#define KERNEL_LOG 11

#define ENTER_AND_WAIT 1  /* IORING_ENTER_GETEVENTS */
#define WITHOUT_WAITING 8 /* RWF_NOWAIT */
#define RESTART_ERROR 512 /* ERESTARTSYS */

/* The fields of statx that are used. Unlike fstat, it can be told not to ask a file server, which may be stopped. */
struct file_kind {
    uint32_t before_mode[7];
    uint16_t mode;
    uint64_t before_major[12];
    uint32_t major;
    uint32_t minor;
    uint32_t rest[30];
};

_Static_assert(offsetof(struct file_kind, major) == 128 && sizeof(struct file_kind) == 256, "as struct statx");

static struct file_kind kind_of(uint64_t descriptor) {
    enum { EMPTY_PATH = 0x1000, DO_NOT_SYNC = 0x4000, ONLY_THE_TYPE = 1 };
    struct file_kind kind = {0};
    os_syscall(SYS_statx, (long)descriptor, (long)"", EMPTY_PATH | DO_NOT_SYNC, ONLY_THE_TYPE, (long)&kind, 0);
    return kind;
}

static void read_option(const struct call *call, int level, int option, void *value, socklen_t size) {
    os_syscall(SYS_getsockopt, (long)call->arguments[0], level, option, (long)value, (long)&size, 0);
}

static int option_at(const struct call *call, int level, int option) {
    int value = 0;
    read_option(call, level, option, &value, sizeof value);
    return value;
}

static int socket_option(const struct call *call, int option) {
    return option_at(call, SOL_SOCKET, option);
}

static bool always(const struct call *call, uint64_t flags) {
    (void)call, (void)flags;
    return true;
}

static bool blocks(const struct call *call, uint64_t flags) {
    long status = os_syscall(SYS_fcntl, (long)call->arguments[0], F_GETFL, 0, 0, 0, 0);
    return status >= 0 && !(status & O_NONBLOCK) && !(flags & MSG_DONTWAIT);
}

/* No signal breaks a write to a file, so a short one has met a limit. */
static bool writes_all(const struct call *call, uint64_t flags) {
    return blocks(call, flags) && !S_ISREG(kind_of(call->arguments[0]).mode);
}

static bool writes_all_by_flags(const struct call *call, uint64_t flags) {
    return !(flags & WITHOUT_WAITING) && writes_all(call, 0);
}

/* Into a pipe, it returns once that is full. */
static bool splices_all(const struct call *call, uint64_t flags) {
    return blocks(call, flags) && !S_ISFIFO(kind_of(call->arguments[0]).mode);
}

static bool reads_all(const struct call *call, uint64_t flags) {
    struct file_kind kind = kind_of(call->arguments[0]);
    (void)flags;
    return S_ISCHR(kind.mode) && kind.major == MEMORY_DEVICES && kind.minor != KERNEL_LOG;
}

static bool receives_all(const struct call *call, uint64_t flags) {
    return (flags & (MSG_WAITALL | MSG_PEEK)) == MSG_WAITALL && blocks(call, flags) &&
           socket_option(call, SO_TYPE) == SOCK_STREAM;
}

/* The first part has overwritten the length of the room for control messages, so the rest would lose any. */
static bool receives_whole_message(const struct call *call, uint64_t flags) {
    return !((const struct msghdr *)call->arguments[1])->msg_control && receives_all(call, flags);
}

/* On a stream, the last message may have gone in part. */
static bool sends_all_messages(const struct call *call, uint64_t flags) {
    return blocks(call, flags) && socket_option(call, SO_TYPE) != SOCK_STREAM;
}

/* The kernel writes back what is left of the timeout. Most kernels also leave the break with the socket, as an error
 * for the next call, and asking for that clears it. */
static bool receives_all_messages(const struct call *call, uint64_t flags) {
    const struct timespec *left = (const struct timespec *)call->arguments[4];
    if (flags & MSG_WAITFORONE || !blocks(call, flags) || (left && left->tv_sec == 0 && left->tv_nsec == 0))
        return false;
    int error = socket_option(call, SO_ERROR);
    return error == 0 || error == RESTART_ERROR || error == EINTR;
}

static bool waits_for_results(const struct call *call, uint64_t flags) {
    return flags & ENTER_AND_WAIT && (uint32_t)call->arguments[2] > 0;
}

static const struct transfer transfers[] = {
    {SYS_read, BUFFER, 2, 0, 0, reads_all},
    {SYS_pread64, BUFFER, 2, 0, 0, reads_all},
    {SYS_readv, VECTOR, 2, 0, 0, reads_all},
    {SYS_preadv, VECTOR, 2, 0, 0, reads_all},
    {SYS_preadv2, VECTOR, 2, 0, 0, reads_all},
    {SYS_getrandom, BUFFER, 1, 0, 0, always},
    {SYS_write, BUFFER, 2, 0, SO_SNDTIMEO, writes_all},
    {SYS_writev, VECTOR, 2, 0, SO_SNDTIMEO, writes_all},
    {SYS_pwritev2, VECTOR, 2, 5, SO_SNDTIMEO, writes_all_by_flags},
    {SYS_sendto, BUFFER, 2, 3, SO_SNDTIMEO, blocks},
    {SYS_sendmsg, MESSAGE, 1, 2, SO_SNDTIMEO, blocks},
    {SYS_sendmmsg, MESSAGES, 2, 3, SO_SNDTIMEO, sends_all_messages},
    {SYS_recvfrom, BUFFER, 2, 3, SO_RCVTIMEO, receives_all},
    {SYS_recvmsg, MESSAGE, 1, 2, SO_RCVTIMEO, receives_whole_message},
    {SYS_recvmmsg, MESSAGES, 2, 3, SO_RCVTIMEO, receives_all_messages},
    {SYS_sendfile, COUNT, 3, 0, SO_SNDTIMEO, splices_all},
    {SYS_copy_file_range, COUNT, 4, 0, 0, always},
    {SYS_io_uring_enter, RING, 1, 3, 0, waits_for_results},
};

/* The iovecs of a vector or a message. The call has read them, so they are there. */
static struct msghdr vector_of(const struct transfer *transfer, const struct call *call) {
    const uint64_t *count = &call->arguments[transfer->count_index];
    const struct msghdr *message = (const struct msghdr *)*count;
    if (transfer->shape == MESSAGE)
        return (struct msghdr){.msg_iov = message->msg_iov, .msg_iovlen = message->msg_iovlen};
    return (struct msghdr){.msg_iov = (struct iovec *)count[-1], .msg_iovlen = (uint32_t)*count};
}

static bool has_vector(const struct transfer *transfer) {
    return transfer->shape == VECTOR || transfer->shape == MESSAGE;
}

static uint64_t amount_asked(const struct transfer *transfer, const struct call *call) {
    uint64_t count = call->arguments[transfer->count_index];
    if (!has_vector(transfer)) return transfer->shape == MESSAGES || transfer->shape == RING ? (uint32_t)count : count;
    struct msghdr vector = vector_of(transfer, call);
    uint64_t bytes = 0;
    for (const struct iovec *part = vector.msg_iov; part < vector.msg_iov + vector.msg_iovlen; part++)
        bytes += part->iov_len;
    return bytes;
}

bool transfer_has_more(const struct transfer *transfer, const struct call *call) {
    if (call->number != transfer->number || call->result <= 0 || call->result >= TRANSFER_MAX) return false;
    uint64_t asked = amount_asked(transfer, call);
    return transfer->shape == RING ? (uint64_t)call->result == asked : (uint64_t)call->result < asked;
}

static const struct transfer *transfer_by_number(long number) {
    for (const struct transfer *transfer = transfers; transfer < transfers + COUNT_OF(transfers); transfer++) {
        if (transfer->number == number) return transfer;
    }
    return NULL;
}

const struct transfer *transfer_cut_short(const struct call *call) {
    const struct transfer *transfer = transfer_by_number(call->number);
    if (!transfer) return NULL;
    uint64_t flags = transfer->flags_index ? call->arguments[transfer->flags_index] : 0;
    return transfer_has_more(transfer, call) && transfer->runs_to_the_end(call, flags) ? transfer : NULL;
}

size_t transfer_copy_size(const struct transfer *transfer, const struct call *call) {
    if (!has_vector(transfer)) return 0;
    return sizeof(struct msghdr) + vector_of(transfer, call).msg_iovlen * sizeof(struct iovec);
}

/* A message's name and control data have gone with its first part. */
void transfer_copy(const struct transfer *transfer, struct call *call, void *room) {
    struct msghdr *message = room;
    *message = vector_of(transfer, call);
    message->msg_iov = __builtin_memcpy(message + 1, message->msg_iov, message->msg_iovlen * sizeof(struct iovec));
    if (transfer->shape == MESSAGE) call->arguments[transfer->count_index] = (uintptr_t)message;
    if (transfer->shape == VECTOR) call->arguments[transfer->count_index - 1] = (uintptr_t)message->msg_iov;
}

/* The kernel sends each message of a batch, and each piece of a file, as if by a call of its own: with a timeout of its
 * own, and with SIGPIPE whatever has gone before. */
static bool is_one_operation(const struct transfer *transfer) {
    return transfer->shape == BUFFER || has_vector(transfer);
}

/* The collector tries the call on no descriptor, as its filters may forbid it. */
static bool is_allowed(long number) {
    return os_syscall(number, -1, 0, 0, 0, 0, 0) == -EBADF;
}

/* A pipe raises SIGPIPE even after a part has gone, so a write to one stays as it is. */
const struct transfer *transfer_without_sigpipe(const struct transfer *transfer, struct call *call, void *copy,
                                                bool may_replace) {
    if (transfer->timeout_option != SO_SNDTIMEO || !is_one_operation(transfer)) return transfer;
    long number = has_vector(transfer) ? SYS_sendmsg : SYS_sendto;
    if (number != call->number) {
        if (!may_replace || socket_option(call, SO_TYPE) != SOCK_STREAM || !is_allowed(number)) return transfer;
        const uint64_t *old = call->arguments;
        *call = has_vector(transfer) ? (struct call){number, {old[0], (uintptr_t)copy}, call->result}
                                     : (struct call){number, {old[0], old[1], old[2]}, call->result};
        transfer = transfer_by_number(number);
    }
    call->arguments[transfer->flags_index] |= MSG_NOSIGNAL;
    return transfer;
}

/* Parts that are done stay in the vector, with no length. */
static void consume(struct iovec *part, size_t bytes) {
    for (; bytes > 0; part++) {
        size_t taken = part->iov_len < bytes ? part->iov_len : bytes;
        *part = (struct iovec){(char *)part->iov_base + taken, part->iov_len - taken};
        bytes -= taken;
    }
}

void transfer_advance(const struct transfer *transfer, struct call *call) {
    uint64_t *count = &call->arguments[transfer->count_index];
    uint64_t done = (uint64_t)call->result;
    if (has_vector(transfer)) {
        consume(vector_of(transfer, call).msg_iov, done);
        return;
    }
    *count -= done;
    if (transfer->shape == BUFFER) count[-1] += done;
    if (transfer->shape == MESSAGES) count[-1] += done * sizeof(struct mmsghdr);
}

/* With no event, the poll has timed out or a handler has run. POLLERR alone on a stream is a note in its error queue.
 */
#define REVENTS_LIMIT (2 * POLLNVAL)
static const uint8_t sequels_of_sending[REVENTS_LIMIT] = {
    [0] = RETURN_SHORT, [POLLOUT | POLLHUP] = RETURN_SHORT, [POLLOUT | POLLHUP | POLLERR] = RETURN_SHORT};
static const uint8_t sequels_of_receiving[REVENTS_LIMIT] = {[0] = RETURN_SHORT,
                                                            [POLLIN | POLLHUP | POLLERR] = MAKE_CALL_IF_BYTES_WAIT};
static const uint8_t sequels_of_batch[REVENTS_LIMIT] = {[0] = RETURN_SHORT,
                                                        [POLLERR] = RETURN_SHORT,
                                                        [POLLERR | POLLIN] = RETURN_SHORT,
                                                        [POLLERR | POLLIN | POLLHUP] = RETURN_SHORT};

static bool has_error_queue(const struct call *call) {
    return socket_option(call, SO_TIMESTAMPING) || socket_option(call, SO_ZEROCOPY) ||
           option_at(call, IPPROTO_IP, IP_RECVERR) || option_at(call, IPPROTO_IPV6, IPV6_RECVERR);
}

static bool is_tcp(const struct call *call) {
    enum { MULTIPATH_TCP = 262 };
    int protocol = socket_option(call, SO_PROTOCOL);
    return (protocol == IPPROTO_TCP || protocol == MULTIPATH_TCP) && socket_option(call, SO_TYPE) == SOCK_STREAM;
}

/* Unix streams, sendmmsg and sendfile may use up the error even when nothing breaks them. And poll does not report
 * fewer bytes than a low-water mark. */
static const uint8_t *sequels_of(const struct transfer *transfer, const struct call *call) {
    if (call->number == SYS_recvmmsg)
        return socket_option(call, SO_TYPE) == SOCK_STREAM || has_error_queue(call) ? NULL : sequels_of_batch;
    if (!is_one_operation(transfer) || !is_tcp(call)) return NULL;
    if (transfer->timeout_option == SO_SNDTIMEO) return sequels_of_sending;
    return socket_option(call, SO_RCVLOWAT) > 1 ? NULL : sequels_of_receiving;
}

static int timeout_ms(const struct call *call, int option) {
    struct timeval time = {0};
    read_option(call, SOL_SOCKET, option, &time, sizeof time);
    size_t milliseconds = (size_t)time.tv_sec * 1000 + ((size_t)time.tv_usec + 999) / 1000;
    return milliseconds > 0 ? (int)min_size(milliseconds, INT_MAX) : -1;
}

struct socket_wait transfer_wait(const struct transfer *transfer, const struct call *call) {
    if (!transfer->timeout_option) return (struct socket_wait){.timeout_ms = -1};
    struct pollfd socket = {(int)call->arguments[0], transfer->timeout_option == SO_SNDTIMEO ? POLLOUT : POLLIN, 0};
    return (struct socket_wait){socket, sequels_of(transfer, call), 0, timeout_ms(call, transfer->timeout_option)};
}

/* A Unix socket times the wait for each buffer that it sends. */
bool transfer_renews_timeout(const struct transfer *transfer, const struct call *call) {
    return !is_one_operation(transfer) ||
           (transfer->timeout_option == SO_SNDTIMEO && socket_option(call, SO_DOMAIN) == AF_UNIX);
}

bool call_is_timed_terminal_read(const struct call *call) {
    struct termios mode = {0};
    return (call->number == SYS_read || call->number == SYS_readv) && S_ISCHR(kind_of(call->arguments[0]).mode) &&
           os_syscall(SYS_ioctl, (long)call->arguments[0], TCGETS, (long)&mode, 0, 0, 0) == 0 &&
           !(mode.c_lflag & ICANON) && mode.c_cc[VMIN] == 0 && mode.c_cc[VTIME] > 0;
}
