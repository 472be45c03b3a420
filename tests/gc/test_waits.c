/* Threads that sit in system calls, with no retry loop, through many collections. Only x86-64 resumes them. */
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "gc/witness.h"

#define WAIT_MS 400
static const struct timespec wait_time = {0, WAIT_MS * 1000000L};

static long milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Each returns whether it timed out. */
static bool in_nanosleep(void) {
    return nanosleep(&wait_time, NULL) == 0;
}

static bool in_poll(void) {
    return poll(NULL, 0, WAIT_MS) == 0;
}

static bool in_select(void) {
    return select(0, NULL, NULL, NULL, &(struct timeval){0, WAIT_MS * 1000L}) == 0;
}

static bool in_epoll_wait(void) {
    struct epoll_event event;
    return epoll_wait(epoll_create1(0), &event, 1, WAIT_MS) == 0;
}

/* The masks must come through unchanged. */
static bool in_epoll_pwait(void) {
    struct epoll_event event;
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR2);
    bool has_timed_out = epoll_pwait(epoll_create1(0), &event, 1, WAIT_MS, &mask) == 0;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    return has_timed_out && !sigismember(&mask, SIGUSR2) && !sigismember(&mask, SIGINT);
}

static bool in_sigtimedwait(void) {
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR2);
    return sigtimedwait(&mask, NULL, &wait_time) < 0 && errno == EAGAIN;
}

static bool in_socket_with_timeout(void) {
    int ends[2];
    char byte = 0;
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, WAIT_MS * 1000L}, sizeof(struct timeval));
    return recv(ends[0], &byte, 1, 0) < 0 && errno == EAGAIN;
}

static bool (*const waits[])(void) = {
    in_nanosleep, in_poll, in_select, in_epoll_wait, in_epoll_pwait, in_sigtimedwait, in_socket_with_timeout};
static _Atomic size_t finished;

/* Collections go on until every wait has ended, so one that began anew each time would never end. */
static void wait_or_collect(size_t number) {
    if (number == COUNT_OF(waits)) {
        for (; finished < COUNT_OF(waits); usleep(5000))
            collect_cleanly();
        return;
    }
    long start = milliseconds();
    if (!waits[number]()) fail_msg("wait %zu was broken: %s", number, strerror(errno));
    assert_at_least(milliseconds() - start, WAIT_MS - 1);
    finished++;
}

static int channel[2];
static char payload[4 * MIB];

static void send_receive_or_collect(size_t role) {
    static char received[sizeof payload];
    if (role == 0) assert_int_equal(write(channel[0], payload, sizeof payload), sizeof payload);
    if (role == 1) assert_int_equal(recv(channel[0], received, sizeof received, MSG_WAITALL), sizeof received);
    if (role == 1) assert_memory_equal(received, payload, sizeof payload);
    for (size_t done = 0; role == 2 && done < sizeof payload; done += 128 * KIB) {
        static char piece[128 * KIB];
        assert_int_equal(recv(channel[1], piece, sizeof piece, MSG_WAITALL), sizeof piece);
        collect_cleanly();
        assert_int_equal(write(channel[1], piece, sizeof piece), sizeof piece);
    }
}

static _Atomic int signals_handled;

static void count_signal(int signal) {
    (void)signal;
    signals_handled++;
}

static void note_cleanup(void *flag) {
    *(bool *)flag = true;
}

static void *wait_for_signal_then_cancellation(void *cleaned_up) {
    struct epoll_event event;
    int poller = epoll_create1(0);
    assert_true(epoll_wait(poller, &event, 1, 1000000) < 0 && errno == EINTR && signals_handled > 0);
    finished++;
    pthread_cleanup_push(note_cleanup, cleaned_up);
    for (;;)
        epoll_wait(poller, &event, 1, 1000000);
    pthread_cleanup_pop(false);
    return NULL;
}

TEST_WITH(timed_waits_end_at_their_deadlines, "", "gc=collect") {
    run_threads(COUNT_OF(waits) + 1, wait_or_collect);
}

TEST_WITH(blocking_transfers_are_not_cut_short, "gc=collect") {
    for (size_t index = 0; index < sizeof payload; index++)
        payload[index] = (char)(index % 251);
    socketpair(AF_UNIX, SOCK_STREAM, 0, channel);
    run_threads(3, send_receive_or_collect);
}

TEST_WITH(a_resumed_wait_can_still_be_interrupted_and_cancelled, "gc=collect") {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal}, NULL);
    bool cleaned_up = false;
    pthread_t thread;
    pthread_create(&thread, NULL, wait_for_signal_then_cancellation, &cleaned_up);
    for (; !finished; pthread_kill(thread, SIGUSR1)) {
        usleep(20000);
        collect_cleanly();
    }
    usleep(20000);
    collect_cleanly();
    pthread_cancel(thread);
    pthread_join(thread, NULL);
    assert_true(cleaned_up);
}
