#include "collectors/costs.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* Microseconds. */
#define LOOK_PERIOD 20000

static volatile long *peak_kib;
static int watcher;

/* Unlike a sum of RSS, this counts once what a marker shares with its program, and every copy that either makes. */
static long used_kib(void) {
    static const char *const fields[] = {"Active(anon):", "Inactive(anon):", "PageTables:"};
    long total = 0;
    FILE *file = fopen("/proc/meminfo", "r");
    if (!file) abort();
    for (char line[128]; fgets(line, sizeof line, file);) {
        for (size_t index = 0; index < sizeof fields / sizeof *fields; index++) {
            if (strncmp(line, fields[index], strlen(fields[index])) == 0)
                total += strtol(line + strlen(fields[index]), NULL, 10);
        }
    }
    fclose(file);
    return total;
}

void costs_start(void) {
    peak_kib = mmap(NULL, sizeof *peak_kib, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    long before = used_kib();
    watcher = fork();
    if (peak_kib == MAP_FAILED || watcher < 0) abort();
    if (watcher > 0) return;
    for (prctl(PR_SET_PDEATHSIG, SIGKILL);; usleep(LOOK_PERIOD)) {
        long used = used_kib() - before;
        if (used > *peak_kib) *peak_kib = used;
    }
}

static double seconds_used(int who) {
    struct rusage usage;
    getrusage(who, &usage);
    return (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
           (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

/* A marker that is still at work is waited for, so that its time counts. */
void costs_print(void) {
    while (waitpid(-1, NULL, __WCLONE) > 0)
        continue;
    printf("figure: processor time s = %f\n", seconds_used(RUSAGE_SELF) + seconds_used(RUSAGE_CHILDREN));
    printf("figure: peak memory MiB = %f\n", (double)*peak_kib / 1024);
    kill(watcher, SIGKILL);
    waitpid(watcher, NULL, 0);
}
