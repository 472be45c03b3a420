/* Threads that sit in system calls, with no retry loop, through many collections. Only x86-64 resumes them. */
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "gc/bystanders.h"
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

/* A full backlog leaves the connection pending. */
static bool in_connect_with_timeout(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(bind(listener, (void *)&address, sizeof address) == 0 && listen(listener, 0) == 0);
    getsockname(listener, (void *)&address, &(socklen_t){sizeof address});
    for (;;) {
        int client = socket(AF_INET, SOCK_STREAM, 0);
        setsockopt(client, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){0, WAIT_MS * 1000L}, sizeof(struct timeval));
        if (connect(client, (void *)&address, sizeof address) != 0) return errno == EINPROGRESS;
    }
}

static bool in_terminal_read(void) {
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    assert_true(master >= 0 && unlockpt(master) == 0);
    int terminal = open(ptsname(master), O_RDWR | O_NOCTTY);
    struct termios mode = {.c_cflag = CREAD | CS8, .c_cc[VTIME] = WAIT_MS / 100 + 1};
    assert_int_equal(tcsetattr(terminal, TCSANOW, &mode), 0);
    return read(terminal, &mode, 1) == 0;
}

static bool in_semtimedop(void) {
    int set = semget(IPC_PRIVATE, 1, 0600);
    bool has_timed_out = semtimedop(set, &(struct sembuf){.sem_op = -1}, 1, &wait_time) < 0 && errno == EAGAIN;
    semctl(set, 0, IPC_RMID);
    return has_timed_out;
}

/* A kernel may be built without these two, or forbid them. */
static bool in_io_getevents(void) {
    aio_context_t context = 0;
    if (syscall(SYS_io_setup, 1, &context) != 0) return in_nanosleep();
    return syscall(SYS_io_getevents, context, 1, 1, &(struct io_event){0}, &wait_time) == 0;
}

static bool in_io_uring(void) {
    long ring = syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});
    if (ring < 0) return in_nanosleep();
    struct io_uring_getevents_arg limit = {.ts = (uintptr_t)&wait_time};
    unsigned flags = IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG;
    return syscall(SYS_io_uring_enter, ring, 0, 1, flags, &limit, sizeof limit) < 0 && errno == ETIME;
}

static bool (*const waits[])(void) = {in_nanosleep,
                                      in_poll,
                                      in_select,
                                      in_epoll_wait,
                                      in_epoll_pwait,
                                      in_sigtimedwait,
                                      in_socket_with_timeout,
                                      in_connect_with_timeout,
                                      in_terminal_read,
                                      in_semtimedop,
                                      in_io_getevents,
                                      in_io_uring};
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

#define PAYLOAD_SIZE MIB
#define PIECE_SIZE (64 * KIB)

static int channel[2];
static char payload[PAYLOAD_SIZE];
static char received[PAYLOAD_SIZE];

/* Parts of unequal lengths, one of them empty. They are constant, so that the collector cannot change them unseen. */
#define PARTS_OF(bytes)                                              \
    {                                                                \
        {bytes, 100}, {(bytes) + 100, 0}, {(bytes) + 100, 700000}, { \
            (bytes) + 700100, PAYLOAD_SIZE - 700100                  \
        }                                                            \
    }
static const struct iovec to_send[] = PARTS_OF(payload);
static const struct iovec to_receive[] = PARTS_OF(received);

static ssize_t by_write(void) {
    return write(channel[0], payload, PAYLOAD_SIZE);
}

static ssize_t by_send(void) {
    return send(channel[0], payload, PAYLOAD_SIZE, 0);
}

static ssize_t by_writev(void) {
    return writev(channel[0], to_send, COUNT_OF(to_send));
}

static ssize_t by_sendmsg(void) {
    return sendmsg(channel[0], &(struct msghdr){.msg_iov = (void *)to_send, .msg_iovlen = COUNT_OF(to_send)}, 0);
}

static ssize_t by_sendfile(void) {
    int file = memfd_create("payload", 0);
    assert_int_equal(pwrite(file, payload, PAYLOAD_SIZE, 0), PAYLOAD_SIZE);
    return sendfile(channel[0], file, NULL, PAYLOAD_SIZE);
}

static ssize_t by_recv(void) {
    return recv(channel[0], received, PAYLOAD_SIZE, MSG_WAITALL);
}

static ssize_t by_recvmsg(void) {
    struct msghdr message = {.msg_iov = (void *)to_receive, .msg_iovlen = COUNT_OF(to_receive)};
    return recvmsg(channel[0], &message, MSG_WAITALL);
}

static ssize_t (*sender)(void);
static ssize_t (*receiver)(void);

static void send_receive_or_collect(size_t role) {
    if (role < 2) assert_int_equal((role == 0 ? sender : receiver)(), PAYLOAD_SIZE);
    for (size_t done = 0; role == 2 && done < PAYLOAD_SIZE; done += PIECE_SIZE) {
        static char piece[PIECE_SIZE];
        assert_int_equal(recv(channel[1], piece, sizeof piece, MSG_WAITALL), sizeof piece);
        collect_cleanly();
        assert_int_equal(write(channel[1], piece, sizeof piece), sizeof piece);
    }
}

#define MESSAGE_COUNT 8

static void receive_messages_or_collect(size_t role) {
    char bytes[MESSAGE_COUNT] = {0};
    struct iovec parts[MESSAGE_COUNT];
    struct mmsghdr messages[MESSAGE_COUNT];
    for (size_t index = 0; index < MESSAGE_COUNT; index++) {
        parts[index] = (struct iovec){&bytes[index], 1};
        messages[index] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[index], .msg_iovlen = 1}};
        if (role == 0) continue;
        assert_int_equal(write(channel[1], &"abcdefgh"[index], 1), 1);
        usleep(2000);
        collect_cleanly();
    }
    if (role == 1) return;
    assert_int_equal(recvmmsg(channel[0], messages, MESSAGE_COUNT, 0, NULL), MESSAGE_COUNT);
    assert_memory_equal(bytes, "abcdefgh", MESSAGE_COUNT);
}

/* These never sleep, but look for a signal after each page. */
static void read_devices_or_collect(size_t role) {
    while (role == 1 && !finished)
        collect_cleanly();
    if (role == 1) return;
    int devices[] = {open("/dev/zero", O_RDONLY), open("/dev/urandom", O_RDONLY)};
    for (uint64_t first = gc_stats().collections; gc_stats().collections < first + 20;) {
        assert_int_equal(getrandom(received, PAYLOAD_SIZE, 0), PAYLOAD_SIZE);
        assert_int_equal(read(devices[0], received, PAYLOAD_SIZE), PAYLOAD_SIZE);
        assert_int_equal(readv(devices[1], to_receive, COUNT_OF(to_receive)), PAYLOAD_SIZE);
    }
    finished++;
}

static _Atomic int sleeper_id;
static int poller_of_sleeper;

/* Its only pointers are in a register that calls preserve, and in a vector register. */
static void *sleep_on_pointers(void *witnesses) {
    struct epoll_event event;
    sleeper_id = (int)syscall(SYS_gettid);
    long result = SYS_epoll_wait;
    const struct witness *witness = witnesses;
    __asm__ volatile("mov %[first], %%rbx; not %%rbx; mov %[second], %%rcx; not %%rcx; movq %%rcx, %%xmm9\n"
                     "mov $-1, %%r10; syscall; xor %%ebx, %%ebx; pxor %%xmm9, %%xmm9"
                     : "+a"(result)
                     : "D"(poller_of_sleeper), "S"(&event),
                       "d"(1), [first] "m"(witness[0].hidden), [second] "m"(witness[1].hidden)
                     : "rbx", "rcx", "r10", "r11", "xmm9", "memory");
    return (void *)result;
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
    ssize_t (*const senders[])(void) = {by_write, by_send, by_writev, by_sendmsg, by_sendfile};
    for (size_t index = 0; index < COUNT_OF(senders); index++) {
        sender = senders[index];
        receiver = index % 2 ? by_recvmsg : by_recv;
        memset(received, 0, PAYLOAD_SIZE);
        run_threads(3, send_receive_or_collect);
        assert_memory_equal(received, payload, PAYLOAD_SIZE);
    }
}

TEST_WITH(a_batch_of_datagrams_is_not_cut_short, "gc=collect") {
    socketpair(AF_UNIX, SOCK_DGRAM, 0, channel);
    run_threads(2, receive_messages_or_collect);
}

TEST_WITH(reads_of_random_bytes_and_zeroes_are_not_cut_short, "gc=collect") {
    run_threads(2, read_devices_or_collect);
}

TEST_WITH(a_wait_is_broken_only_once_and_its_registers_stay_roots, "gc=collect") {
    struct witness witnesses[] = {witness_make(48), witness_make(48)};
    assert_int_equal(pipe(channel), 0);
    poller_of_sleeper = epoll_create1(0);
    epoll_ctl(poller_of_sleeper, EPOLL_CTL_ADD, channel[0], &(struct epoll_event){.events = EPOLLIN});
    pthread_t thread;
    pthread_create(&thread, NULL, sleep_on_pointers, witnesses);
    times_slept(&sleeper_id);
    collect_cleanly();
    long before = times_slept(&sleeper_id);
    for (int count = 0; count < 20; count++)
        collect_cleanly();
    assert_at_most(times_slept(&sleeper_id), before + 10); /* it may have been caught on its way to sleep */
    assert_true(witness_is_alive(witnesses[0]) && witness_is_alive(witnesses[1]));
    assert_int_equal(write(channel[1], "", 1), 1);
    void *result = NULL;
    pthread_join(thread, &result);
    assert_int_equal((long)result, 1);
    collect_cleanly();
    assert_false(witness_is_alive(witnesses[0]) || witness_is_alive(witnesses[1]));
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

static void *collect_beside_main(void *unused) {
    times_slept(&sleeper_id);
    collect_cleanly();
    long before = times_slept(&sleeper_id);
    for (int count = 0; count < 20; count++)
        collect_cleanly();
    assert_at_most(times_slept(&sleeper_id), before + 10);
    assert_int_equal(write(channel[1], "", 1), 1);
    return unused;
}

/* The kernel would give the process's signals to another thread whenever the main one was stopped. */
TEST_WITH(the_main_thread_is_left_asleep_in_any_wait, "gc=collect") {
    assert_int_equal(pipe(channel), 0);
    sleeper_id = getpid();
    for (int is_timed = 0; is_timed < 2; is_timed++) {
        pthread_t thread;
        pthread_create(&thread, NULL, collect_beside_main, NULL);
        if (is_timed) assert_int_equal(poll(&(struct pollfd){channel[0], POLLIN, 0}, 1, 1000000), 1);
        assert_int_equal(read(channel[0], &(char){0}, 1), 1);
        pthread_join(thread, NULL);
    }
}

static sigjmp_buf after_fault;

static void expect_write_fault(int signal, siginfo_t *info, void *context) {
    enum { PAGE_FAULT = 14, BY_WRITE = 2 };
    const greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    (void)signal, (void)info;
    if (registers[REG_TRAPNO] != PAGE_FAULT || !(registers[REG_ERR] & BY_WRITE)) abort();
    siglongjmp(after_fault, 1);
}

static void fault_or_collect(size_t number) {
    volatile char *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int count = 0; number == 0 && count < 300; count++)
        pac_gc_collect();
    finished += number == 0;
    while (!finished) {
        int before = signals_handled;
        raise(SIGILL);
        assert_int_equal(signals_handled, before + 1);
        if (sigsetjmp(after_fault, 1) == 0) *page = 1;
    }
}

TEST_WITH(a_stop_neither_changes_a_fault_that_is_on_its_way_nor_swallows_one, "gc=collect") {
    sigaction(SIGILL, &(struct sigaction){.sa_handler = count_signal}, NULL);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = expect_write_fault, .sa_flags = SA_SIGINFO}, NULL);
    run_threads(2, fault_or_collect);
}
