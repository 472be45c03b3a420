/* idle KIND COUNT free|leak: what that many idle descriptors, threads or mappings add to the time of malloc. */
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "support/process.h"

#define BLOCK_SIZE 100
#define BLOCKS_PER_LOOK 10000

/* Seconds. The second is enough for several of the longest pauses, and the respites between them. */
#define SECONDS_BEFORE 1.0
#define SECONDS_AFTER 6.0

static bool add_descriptor(void) {
    static int poller;
    if (!poller) poller = epoll_create1(0);
    return epoll_ctl(poller, EPOLL_CTL_ADD, eventfd(0, 0), &(struct epoll_event){.events = EPOLLIN}) == 0;
}

/* As in a pool. */
static void *await_work(void *unused) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static pthread_cond_t work = PTHREAD_COND_INITIALIZER;
    for (pthread_mutex_lock(&mutex);;)
        pthread_cond_wait(&work, &mutex);
    return unused;
}

static bool add_thread(void) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 64 * KIB);
    return pthread_create(&(pthread_t){0}, &attributes, await_work, NULL) == 0;
}

/* Neighbours differ, so that the kernel does not merge them. */
static bool add_mapping(void) {
    static int protection = PROT_READ;
    protection ^= PROT_WRITE;
    return mmap(NULL, 1, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED;
}

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double ns_per_block(double seconds, bool frees) {
    double start = seconds_now();
    size_t blocks = 0;
    for (; seconds_now() < start + seconds; blocks += BLOCKS_PER_LOOK) {
        for (size_t count = 0; count < BLOCKS_PER_LOOK; count++) {
            void *volatile block = malloc(BLOCK_SIZE);
            if (frees) free(block);
        }
    }
    return (seconds_now() - start) * 1e9 / (double)blocks;
}

static int measure(bool (*add_one)(void), size_t count, bool frees) {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    double before = ns_per_block(SECONDS_BEFORE, frees);
    while (count-- > 0) {
        if (add_one()) continue;
        perror("idle: cannot make so many");
        return 1;
    }
    size_t resident = resident_bytes();
    double after = ns_per_block(SECONDS_AFTER, frees);
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("figure: ns per block = %f\nfigure: time after ÷ before = %f\n", after, after / before);
    printf("figure: growth MiB = %f\n", (double)excess_over((size_t)usage.ru_maxrss * KIB, resident) / MIB);
    return 0;
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        bool (*add_one)(void);
    } kinds[] = {{"descriptors", add_descriptor}, {"threads", add_thread}, {"mappings", add_mapping}};
    for (size_t kind = 0; argc == 4 && kind < COUNT_OF(kinds); kind++) {
        if (strcmp(argv[1], kinds[kind].name) == 0)
            return measure(kinds[kind].add_one, strtoul(argv[2], NULL, 10), strcmp(argv[3], "free") == 0);
    }
    fputs("usage: idle descriptors|threads|mappings COUNT free|leak\n", stderr);
    return 2;
}
