/* A socket fails, is shut or times out while a transfer that a stop has broken goes on. It has to end as if unbroken.
 */
#include <errno.h>
#include <linux/seccomp.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/obstacles.h"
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

static void connect_stream(int domain) {
    int ends[2];
    if (domain == AF_INET) {
        connect_ends(SOCK_STREAM);
        return;
    }
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    near_end = ends[0];
    far_end = ends[1];
    setsockopt(near_end, SOL_SOCKET, SO_SNDBUF, &(int){32 * KIB}, sizeof(int));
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

static void *write_parts(void) {
    return (void *)writev(near_end, parts, COUNT_OF(parts));
}

static void *write_parts_with_flags(void) {
    return (void *)syscall(SYS_pwritev2, near_end, parts, COUNT_OF(parts), -1L, -1L, 0L);
}

static void *send_all(void) {
    return (void *)send(near_end, bytes, sizeof bytes, 0);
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
static _Atomic bool has_returned;

static void *move(void *unused) {
    (void)unused;
    mover_id = (int)syscall(SYS_gettid);
    void *amount = transfer();
    has_returned = true;
    return amount;
}

static void break_transfer(void) {
    for (int count = 0; count < 2; count++) {
        times_slept(&mover_id);
        collect_cleanly();
    }
    times_slept(&mover_id);
}

static void start(void *(*chosen)(void)) {
    transfer = chosen;
    mover_id = 0;
    has_returned = false;
    assert_int_equal(pthread_create(&mover, NULL, move, NULL), 0);
}

static void start_broken(void *(*chosen)(void)) {
    start(chosen);
    break_transfer();
}

static size_t amount_moved(void) {
    void *amount = NULL;
    pthread_join(mover, &amount);
    return (size_t)amount;
}

/* A late acknowledgement would have the mover make its call just as the reset comes. TCP_INFO takes the socket's lock,
 * so any that it counts has already woken the mover. */
static void await_acknowledgements(void) {
    for (;;) {
        struct tcp_info info;
        long before = times_slept(&mover_id);
        assert_int_equal(getsockopt(near_end, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}), 0);
        if (info.tcpi_unacked == 0 && times_slept(&mover_id) == before) return;
    }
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

static void *(*const senders[])(void) = {write_all, write_parts, write_parts_with_flags, send_all, send_message};
static _Atomic int broken_pipes;

static void count_broken_pipe(int signal) {
    (void)signal;
    broken_pipes++;
}

/* Only the next call, which moves nothing, may raise it. */
static void assert_short_without_sigpipe(void) {
    assert_in_range(amount_moved(), 1, sizeof bytes - 1);
    assert_int_equal(broken_pipes, 0);
    assert_int_equal(write(near_end, bytes, 1), -1);
    assert_int_equal(broken_pipes, 1);
    broken_pipes = 0;
}

TEST_WITH(a_shutdown_ends_a_send_without_sigpipe, "gc=collect") {
    sigaction(SIGPIPE, &(struct sigaction){.sa_handler = count_broken_pipe}, NULL);
    for (size_t index = 0; index < COUNT_OF(senders); index++) {
        connect_ends(SOCK_STREAM);
        start_broken(senders[index]);
        assert_int_equal(shutdown(near_end, SHUT_WR), 0);
        assert_short_without_sigpipe();
    }
}

static void hang_up(int signal) {
    signal == SIGUSR1 ? shutdown(near_end, SHUT_WR) : close(far_end);
}

/* A Unix socket raises it only on the way into a call. The handler hangs up just before the call is made again. */
TEST_WITH(a_hang_up_ends_a_send_on_a_unix_socket_without_sigpipe, "gc=collect") {
    sigaction(SIGPIPE, &(struct sigaction){.sa_handler = count_broken_pipe}, NULL);
    for (size_t trial = 0; trial < 2 * COUNT_OF(senders); trial++) {
        int signal = trial % 2 ? SIGUSR1 : SIGUSR2;
        sigaction(signal, &(struct sigaction){.sa_handler = hang_up, .sa_flags = SA_RESTART}, NULL);
        connect_stream(AF_UNIX);
        start_broken(senders[trial / 2]);
        pthread_kill(mover, signal);
        assert_short_without_sigpipe();
    }
}

TEST_WITH(a_pipe_raises_sigpipe_even_after_a_part, "gc=collect") {
    int ends[2];
    sigaction(SIGPIPE, &(struct sigaction){.sa_handler = count_broken_pipe}, NULL);
    assert_int_equal(pipe(ends), 0);
    near_end = ends[1];
    start_broken(write_all);
    close(ends[0]);
    assert_in_range(amount_moved(), 1, sizeof bytes - 1);
    assert_int_equal(broken_pipes, 1);
}

static void *write_where_sending_kills(void) {
    answer_with(SYS_sendto, SECCOMP_RET_KILL_PROCESS);
    return write_all();
}

TEST_WITH(a_write_stays_a_write_where_a_filter_forbids_sending, "gc=collect") {
    static char received[sizeof bytes];
    connect_stream(AF_UNIX);
    for (int is_for_all = 0; is_for_all < 2; is_for_all++) {
        if (is_for_all) deny(SYS_sendto);
        start_broken(is_for_all ? write_all : write_where_sending_kills);
        assert_int_equal(recv(far_end, received, sizeof received, MSG_WAITALL), sizeof received);
        assert_int_equal(amount_moved(), sizeof bytes);
    }
}

#define TIMEOUT_MS 100
#define ENDLESS (1024 * MIB) /* bytes: more than a trickle moves in a test */

static long milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void set_timeout(int option) {
    struct timeval time = {0, TIMEOUT_MS * 1000L};
    assert_int_equal(setsockopt(near_end, SOL_SOCKET, option, &time, sizeof time), 0);
}

static void *write_endlessly(void) {
    return (void *)write(near_end, mmap(NULL, ENDLESS, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), ENDLESS);
}

static long began;

static void start_timed(int domain, void *(*chosen)(void)) {
    connect_stream(domain);
    setsockopt(far_end, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    set_timeout(chosen == write_endlessly ? SO_SNDTIMEO : SO_RCVTIMEO);
    send_from_far_end(1);
    began = milliseconds();
    start(chosen);
}

static bool goes_on(void) {
    assert_at_most(milliseconds() - began, 100 * TIMEOUT_MS);
    return !has_returned;
}

static void assert_timed_out(void) {
    assert_in_range(amount_moved(), 1, ENDLESS - 1);
    assert_at_least(milliseconds() - began, TIMEOUT_MS / 2); /* the kernel counts in ticks */
}

/* In each round, stops find the mover first in its call and then in its poll. */
TEST_WITH(a_timeout_expires_against_a_slow_trickle, "gc=collect") {
    for (int trial = 0; trial < 4; trial++) {
        bool sends = trial % 2;
        for (int count = 0; trial == 2 && count < 40; count++)
            assert_int_equal(pthread_create(&(pthread_t){0}, NULL, sleep_for_ever, NULL), 0);
        for (start_timed(AF_INET, sends ? write_endlessly : receive_all); goes_on();) {
            for (int count = 0; count < 3; count++) {
                usleep(2000);
                pac_gc_collect();
            }
            sends ? recv(far_end, bytes, sizeof bytes, MSG_DONTWAIT) : send(far_end, "", 1, MSG_DONTWAIT);
        }
        assert_timed_out();
    }
}

static void *discard_endlessly(void) {
    return (void *)syscall(SYS_recvfrom, near_end, bytes, ENDLESS, MSG_WAITALL | MSG_TRUNC, NULL, NULL);
}

static void collect_or_trickle(size_t role) {
    while (role == 0 && goes_on())
        send(far_end, "", 1, MSG_DONTWAIT);
    for (; goes_on(); usleep(500))
        pac_gc_collect();
}

/* Many stops find the mover awake, and break its call again. */
TEST_WITH(a_timeout_expires_against_a_quick_trickle, "gc=collect") {
    start_timed(AF_INET, discard_endlessly);
    run_threads(2, collect_or_trickle);
    assert_timed_out();
}

/* Each round makes room for the mover. So that may time out only if the machine holds a round up. */
static void drain_or_collect(size_t role) {
    for (; role == 1 && !is_done; usleep(500))
        pac_gc_collect();
    if (role == 1) return;
    bool was_held_up = false;
    for (long last = began, now = began; now - began < 3L * TIMEOUT_MS; last = now) {
        for (int count = 0; count < 512; count++)
            recv(far_end, bytes, 256, MSG_DONTWAIT);
        bool has_timed_out = has_returned;
        now = milliseconds();
        was_held_up |= now - last >= TIMEOUT_MS / 3;
        assert_true(!has_timed_out || was_held_up);
    }
    is_done = true;
}

TEST_WITH(progress_renews_the_timeout_of_a_send_on_a_unix_socket, "gc=collect") {
    start_timed(AF_UNIX, write_endlessly);
    run_threads(2, drain_or_collect);
    assert_timed_out();
}

TEST_WITH(a_transfer_that_polls_is_left_asleep, "gc=collect") {
    connect_ends(SOCK_STREAM);
    send_from_far_end(200);
    start_broken(receive_all);
    long before = times_slept(&mover_id);
    for (int count = 0; count < 20; count++)
        collect_cleanly();
    assert_at_most(times_slept(&mover_id), before + 10);
    close(far_end);
    assert_int_equal(amount_moved(), 200);
}
