/* Among many threads, any that sleeps is parked, and must not notice. */
#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/witness.h"

#ifdef __GLIBC__
#include <gnu/libc-version.h>
#define PARKS_UNTIMED_WAITS (strverscmp(gnu_get_libc_version(), "2.41") < 0)
#else
#define PARKS_UNTIMED_WAITS false
#endif

static sem_t semaphore;
static int channel[2];
static _Atomic int sleeper_id;
static _Atomic int signals_handled;

static int in_semaphore(void) {
    return sem_wait(&semaphore);
}

static int in_read(void) {
    return (int)read(channel[0], &(char){0}, 1) - 1;
}

static int in_timed_poll(void) {
    return poll(&(struct pollfd){channel[0], POLLIN, 0}, 1, 1000000) == 1 ? in_read() : -1;
}

static int (*const waits[])(void) = {in_semaphore, in_read, in_timed_poll};
static struct witness held;

static void end_wait(size_t kind) {
    assert_int_equal(waits[kind] == in_semaphore ? sem_post(&semaphore) : write(channel[1], "", 1) - 1, 0);
}

/* Returns 0 or the error. */
static void *wait_with_a_block(void *kind) {
    char *volatile block = REVEALED(held.hidden);
    sleeper_id = (int)syscall(SYS_gettid);
    int result = waits[(size_t)kind]();
    (void)block;
    return (void *)(intptr_t)(result == 0 ? 0 : errno);
}

static void gather_crowd(void) {
    assert_int_equal(pipe(channel), 0);
    for (int count = 0; count < 40; count++)
        assert_int_equal(pthread_create(&(pthread_t){0}, NULL, sleep_for_ever, NULL), 0);
}

static pthread_t start_parked(size_t kind) {
    pthread_t thread;
    held = witness_make(48);
    sleeper_id = 0;
    assert_int_equal(pthread_create(&thread, NULL, wait_with_a_block, (void *)kind), 0);
    for (int count = 0; count < 2; count++) {
        times_slept(&sleeper_id);
        collect_cleanly();
    }
    times_slept(&sleeper_id);
    return thread;
}

static intptr_t result_of(pthread_t thread) {
    void *result = NULL;
    assert_int_equal(pthread_join(thread, &result), 0);
    return (intptr_t)result;
}

TEST_WITH(a_sleeper_in_a_crowd_is_left_asleep_and_keeps_its_blocks, "gc=collect") {
    gather_crowd();
    for (size_t kind = 0; kind < COUNT_OF(waits); kind++) {
        pthread_t thread = start_parked(kind);
        long before = times_slept(&sleeper_id);
        for (int count = 0; count < 20; count++)
            collect_cleanly();
        if (PARKS_UNTIMED_WAITS || waits[kind] == in_timed_poll)
            assert_at_most(times_slept(&sleeper_id), before + 10); /* it may have been caught on its way to sleep */
        assert_true(witness_is_alive(held));
        end_wait(kind);
        assert_int_equal(result_of(thread), 0);
    }
}

TEST_WITH(a_sleeper_in_a_crowd_can_be_cancelled, "gc=collect") {
    gather_crowd();
    for (size_t kind = 0; kind < COUNT_OF(waits); kind++) {
        pthread_t thread = start_parked(kind);
        pthread_cancel(thread);
        assert_int_equal(result_of(thread), (intptr_t)PTHREAD_CANCELED);
    }
}

static void count_signal(int signal) {
    (void)signal;
    signals_handled++;
}

TEST_WITH(a_handler_breaks_the_wait_of_a_sleeper_in_a_crowd_as_it_would_have, "gc=collect") {
    gather_crowd();
    for (size_t trial = 0; trial < 2 * COUNT_OF(waits); trial++) {
        size_t kind = trial / 2;
        int flags = trial % 2 ? SA_RESTART : 0;
        sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal, .sa_flags = flags}, NULL);
        pthread_t thread = start_parked(kind);
        for (pthread_kill(thread, SIGUSR1); (size_t)signals_handled == trial;)
            sched_yield();
        bool goes_on = flags && waits[kind] != in_timed_poll;
        if (goes_on) end_wait(kind);
        assert_int_equal(result_of(thread), goes_on ? 0 : EINTR);
    }
}

#define TRICKLE_LENGTH 30

static char trickled[TRICKLE_LENGTH];

static void *receive_trickle(void *unused) {
    (void)unused;
    struct msghdr message = {.msg_iov = &(struct iovec){trickled, sizeof trickled}, .msg_iovlen = 1};
    sleeper_id = (int)syscall(SYS_gettid);
    return (void *)recvmsg(channel[0], &message, MSG_WAITALL);
}

static void connect_by_tcp(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(bind(listener, (void *)&address, sizeof address) == 0 && listen(listener, 1) == 0);
    getsockname(listener, (void *)&address, &(socklen_t){sizeof address});
    channel[0] = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(channel[0], (void *)&address, sizeof address), 0);
    channel[1] = accept(listener, NULL, NULL);
}

/* Once it is asleep in a call other than futex. */
static uintptr_t stack_pointer_of_sleeper(void) {
    times_slept(&sleeper_id);
    for (char path[64], text[256];; sched_yield()) {
        snprintf(path, sizeof path, "/proc/self/task/%d/syscall", sleeper_id);
        FILE *file = fopen(path, "r");
        assert_true(file && fgets(text, sizeof text, file));
        fclose(file);
        if (strtol(text, NULL, 10) <= 0 || strtol(text, NULL, 10) == SYS_futex) continue;
        *strrchr(text, ' ') = '\0';
        return strtoul(strrchr(text, ' '), NULL, 16);
    }
}

/* Its call is broken either before or after the first byte. A stop that comes right after a byte may find it awake. */
TEST_WITH(detours_do_not_nest, "gc=collect") {
    const size_t red_zone = 128;
    const size_t detour = 160 + sizeof(struct msghdr) + sizeof(struct iovec);
    gather_crowd();
    for (int sent_first = 0; sent_first < 2; sent_first++) {
        pthread_t thread;
        connect_by_tcp();
        assert_int_equal(write(channel[1], "x", (size_t)sent_first), sent_first);
        sleeper_id = 0;
        assert_int_equal(pthread_create(&thread, NULL, receive_trickle, NULL), 0);
        uintptr_t unparked = stack_pointer_of_sleeper();
        for (int sent = sent_first; sent < TRICKLE_LENGTH; sent++) {
            for (int count = 0; count < 2; count++) {
                pac_gc_collect();
                assert_in_range(unparked - stack_pointer_of_sleeper(), 0, red_zone + detour);
            }
            assert_int_equal(write(channel[1], "x", 1), 1);
        }
        assert_int_equal(result_of(thread), TRICKLE_LENGTH);
    }
}

#define RELAY_LENGTH 40

static sem_t turns[RELAY_LENGTH];
static char *volatile baton;

/* The only pointer is on one thread's stack or in `baton`, and moves all the time. */
static void relay_or_collect(size_t number) {
    if (number == RELAY_LENGTH) {
        for (int count = 0; count < 40; count++) {
            collect_cleanly();
            assert_true(witness_is_alive(held));
        }
        is_done = true;
        return;
    }
    for (bool is_last = false; !is_last;) {
        assert_int_equal(sem_wait(&turns[number]), 0);
        is_last = is_done;
        char *volatile block = baton;
        baton = NULL;
        assert_int_equal(usleep(200), 0);
        baton = block;
        block = NULL;
        sem_post(&turns[(number + 1) % RELAY_LENGTH]);
    }
}

TEST_WITH(no_wait_is_broken_in_a_crowd_that_keeps_waking, "gc=collect") {
    held = witness_make(48);
    baton = REVEALED(held.hidden);
    sem_post(&turns[0]);
    run_threads(RELAY_LENGTH + 1, relay_or_collect);
}
