#include "support/process.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define THREAD_MAX 1024

/* Bytes. Small, so that many threads fit under an address-space limit, and no stack can get a huge page. */
#define STACK_SIZE (256 * KIB)

static void require(bool condition, const char *what) {
    if (condition) return;
    fprintf(stderr, "cannot %s\n", what);
    abort();
}

static size_t read_field(const char *path, const char *name) {
    char text[4096] = {0};
    int file = open(path, O_RDONLY);
    require(read(file, text, sizeof text - 1) > 0 && strstr(text, name), "read /proc");
    close(file);
    return strtoul(strstr(text, name) + strlen(name), NULL, 10);
}

size_t resident_bytes(void) {
    return read_field("/proc/self/smaps_rollup", "\nAnonymous:") * KIB;
}

size_t resident_shared_bytes(void) {
    return read_field("/proc/self/status", "\nRssShmem:") * KIB;
}

size_t mapped_bytes(void) {
    return read_field("/proc/self/status", "\nVmSize:") * KIB;
}

size_t thread_count(void) {
    return read_field("/proc/self/status", "\nThreads:");
}

size_t mapping_count(void) {
    char text[4096];
    size_t lines = 0;
    int file = open("/proc/self/maps", O_RDONLY);
    for (ssize_t length; (length = read(file, text, sizeof text)) > 0;) {
        while (length-- > 0)
            lines += text[length] == '\n';
    }
    close(file);
    require(lines > 0, "read /proc");
    return lines;
}

size_t page_fault_count(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (size_t)usage.ru_minflt;
}

struct job {
    pthread_t thread;
    void (*work)(size_t number);
    size_t number;
};

static void *run_job(void *context) {
    const struct job *job = context;
    job->work(job->number);
    return NULL;
}

void run_threads(size_t count, void (*work)(size_t number)) {
    struct job jobs[THREAD_MAX];
    require(count <= THREAD_MAX, "run so many threads");
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    for (size_t number = 0; number < count; number++) {
        jobs[number] = (struct job){.work = work, .number = number};
        require(pthread_create(&jobs[number].thread, &attributes, run_job, &jobs[number]) == 0, "start a thread");
    }
    for (size_t number = 0; number < count; number++)
        pthread_join(jobs[number].thread, NULL);
    pthread_attr_destroy(&attributes);
}
