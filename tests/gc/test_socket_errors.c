/* A socket fails while a transfer that a stop has broken goes on. The next call has to get the error. */
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <pthread.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/witness.h"

static int near_end;
static int far_end;
static char bytes[MIB];
static const struct iovec parts[] = {{bytes, 100}, {bytes + 100, sizeof bytes - 100}};
static _Atomic int mover_id;

static int bound_socket(int type, struct sockaddr_in *address) {
    *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int end = socket(AF_INET, type, 0);
    setsockopt(end, SOL_SOCKET, SO_RCVBUF, &(int){32 * KIB}, sizeof(int));
    setsockopt(end, SOL_SOCKET, SO_SNDBUF, &(int){32 * KIB}, sizeof(int));
    assert_int_equal(bind(end, (void *)address, sizeof *address), 0);
    getsockname(end, (void *)address, &(socklen_t){sizeof *address});
    return end;
}

static void connect_ends(int type) {
    struct sockaddr_in near_address;
    struct sockaddr_in far_address;
    near_end = bound_socket(type, &near_address);
    far_end = bound_socket(type, &far_address);
    assert_int_equal(
        type == SOCK_STREAM ? listen(far_end, 1) : connect(far_end, (void *)&near_address, sizeof near_address), 0);
    assert_int_equal(connect(near_end, (void *)&far_address, sizeof far_address), 0);
    if (type == SOCK_STREAM) far_end = accept(far_end, NULL, NULL);
}

static void send_from_far_end(size_t size) {
    assert_int_equal(write(far_end, bytes, size), size);
}

static void reset_connection(void) {
    setsockopt(far_end, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(far_end);
}

static void assert_pending(int expected) {
    int error = 0;
    getsockopt(near_end, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    assert_int_equal(error, expected);
}

static void *write_all(void) {
    return (void *)write(near_end, bytes, sizeof bytes);
}

static void *send_message(void) {
    return (void *)sendmsg(near_end, &(struct msghdr){.msg_iov = (void *)parts, .msg_iovlen = COUNT_OF(parts)}, 0);
}

static void *receive_all(void) {
    return (void *)recv(near_end, bytes, sizeof bytes, MSG_WAITALL);
}

static void *receive_message(void) {
    struct msghdr message = {.msg_iov = (void *)parts, .msg_iovlen = COUNT_OF(parts)};
    return (void *)recvmsg(near_end, &message, MSG_WAITALL);
}

static void *receive_batch(void) {
    struct mmsghdr messages[3] = {0};
    return (void *)(intptr_t)recvmmsg(near_end, messages, COUNT_OF(messages), 0, NULL);
}

static void *(*transfer)(void);
static pthread_t mover;

static void *move(void *unused) {
    (void)unused;
    mover_id = (int)syscall(SYS_gettid);
    return transfer();
}

static void break_transfer(void) {
    for (int count = 0; count < 2; count++) {
        times_slept(&mover_id);
        collect_cleanly();
    }
    times_slept(&mover_id);
}

static void start_broken(void *(*chosen)(void)) {
    transfer = chosen;
    mover_id = 0;
    assert_int_equal(pthread_create(&mover, NULL, move, NULL), 0);
    break_transfer();
}

static size_t amount_moved(void) {
    void *amount = NULL;
    pthread_join(mover, &amount);
    return (size_t)amount;
}

/* A late acknowledgement would have the mover make its call just as the reset comes. */
static void await_acknowledgements(void) {
    for (int queued = 1, unsent = 0; queued != unsent; times_slept(&mover_id))
        assert_true(ioctl(near_end, SIOCOUTQNSD, &unsent) == 0 && ioctl(near_end, SIOCOUTQ, &queued) == 0);
}

TEST_WITH(a_reset_outlasts_a_send, "gc=collect") {
    for (int trial = 0; trial < 2; trial++) {
        connect_ends(SOCK_STREAM);
        start_broken(trial ? write_all : send_message);
        await_acknowledgements();
        reset_connection();
        assert_in_range(amount_moved(), 1, sizeof bytes - 1);
        assert_pending(ECONNRESET);
    }
}

TEST_WITH(a_reset_outlasts_a_receive, "gc=collect") {
    for (int trial = 0; trial < 2; trial++) {
        connect_ends(SOCK_STREAM);
        send_from_far_end(200);
        start_broken(trial ? receive_all : receive_message);
        reset_connection();
        assert_int_equal(amount_moved(), 200);
        assert_pending(ECONNRESET);
    }
}

/* On one processor, and with the mover last in line, it finds the bytes and the reset together. */
TEST_WITH(bytes_that_came_before_a_reset_are_received, "gc=collect") {
    cpu_set_t processors = {0};
    CPU_SET(sched_getcpu(), &processors);
    assert_int_equal(sched_setaffinity(0, sizeof processors, &processors), 0);
    connect_ends(SOCK_STREAM);
    send_from_far_end(200);
    start_broken(receive_all);
    syscall(SYS_sched_setscheduler, mover_id, SCHED_BATCH, &(struct sched_param){0});
    send_from_far_end(50);
    reset_connection();
    assert_int_equal(amount_moved(), 250);
    assert_pending(ECONNRESET);
}

TEST_WITH(a_refusal_outlasts_a_batch_of_datagrams, "gc=collect") {
    connect_ends(SOCK_DGRAM);
    send_from_far_end(1);
    start_broken(receive_batch);
    close(far_end);
    assert_int_equal(write(near_end, bytes, 1), 1);
    assert_int_equal(amount_moved(), 1);
    assert_pending(ECONNREFUSED);
}

TEST_WITH(a_connection_that_holds_gets_the_whole_transfer, "gc=collect") {
    static char piece[32 * KIB];
    connect_ends(SOCK_STREAM);
    for (int sends = 0; sends < 2; sends++) {
        start_broken(sends ? send_message : receive_all);
        for (size_t done = 0; done < sizeof bytes; done += sizeof piece) {
            ssize_t size =
                sends ? recv(far_end, piece, sizeof piece, MSG_WAITALL) : write(far_end, piece, sizeof piece);
            assert_int_equal(size, sizeof piece);
            collect_cleanly();
        }
        assert_int_equal(amount_moved(), sizeof bytes);
    }
}

static void receive_or_collect(size_t role) {
    while (role == 1 && !is_done)
        collect_cleanly();
    if (role == 1) return;
    assert_int_equal((size_t)receive_all(), 200);
    is_done = true;
}

TEST_WITH(the_timeout_of_a_socket_ends_a_continued_transfer, "gc=collect") {
    connect_ends(SOCK_STREAM);
    setsockopt(near_end, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 100000}, sizeof(struct timeval));
    send_from_far_end(200);
    run_threads(2, receive_or_collect);
}
