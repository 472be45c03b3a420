#include "scenarios/workers.h"

#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "observers/observer.h"
#include "scenarios/scenario.h"

#pragma weak observer_begin

void pin_thread(size_t number) {
    cpu_set_t processors;
    if (sched_getaffinity(getpid(), sizeof processors, &processors) != 0) abort();
    size_t rank = 0;
    size_t wanted = CPU_COUNT(&processors) > 1 ? number % 2 : 0;
    for (size_t processor = 0; processor < CPU_SETSIZE; processor++) {
        if (CPU_ISSET(processor, &processors) && rank++ != wanted) CPU_CLR(processor, &processors);
    }
    if (sched_setaffinity(0, sizeof processors, &processors) != 0) abort();
}

static void (*pinned_work)(size_t number);

static void work_pinned(size_t number) {
    pin_thread(number);
    pinned_work(number);
}

void run_workers(size_t count, void (*work)(size_t number)) {
    pinned_work = work;
    run_threads(count, observer_begin ? work_pinned : work);
}

void start_processes(size_t count, void (*work)(size_t number)) {
    for (size_t number = 0; number < count; number++) {
        pid_t child = fork();
        if (child < 0) abort();
        if (child > 0) continue;
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        work(number);
        _exit(0);
    }
}

void await_processes(void) {
    for (int status = 0; wait(&status) > 0;) {
        if (status != 0) abort();
    }
}

void *map_shared(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) abort();
    return memory;
}

struct timing repeat_for(double seconds, size_t (*step)(void *context), void *context) {
    struct timing timing = {0};
    double start = seconds_now();
    do {
        timing.blocks += step(context);
        timing.seconds = seconds_now() - start;
    } while (timing.seconds < seconds);
    return timing;
}

static int compare_values(const void *first, const void *second) {
    double difference = *(const double *)first - *(const double *)second;
    return difference < 0 ? -1 : difference > 0;
}

double median(double *values, size_t count) {
    qsort(values, count, sizeof *values, compare_values);
    return values[count / 2];
}
