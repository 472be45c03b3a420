/* The fixed costs: of one pair of calls, and of starting a process. */
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenarios/scenario.h"

/* For callgrind. One block stays live, so that no allocator is forever emptying a page. */
static void pairs(void) {
    void *live = malloc(48);
    for (size_t count = parameter; count > 0; count--)
        free(malloc(48));
    free(live);
}

/* As much as a short command allocates. */
static void short_command(void) {
    uint64_t random = 1;
    for (size_t count = 0; count < 100; count++)
        new_block(random_magnitude(&random, 3, 11));
}

static void start_up(void) {
    enum { STARTS = 200 };
    char *arguments[] = {"scenarios", "short-command", NULL};
    double start = seconds_now();
    for (size_t count = 0; count < STARTS; count++) {
        pid_t child = 0;
        int status = -1;
        if (posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ) == 0) waitpid(child, &status, 0);
        if (status != 0) abort();
    }
    report("µs per start", (seconds_now() - start) * 1e6 / STARTS);
}

const struct scenario overhead_scenarios[] = {
    {"short-command", short_command},
    {"pairs", pairs},
    {"start-up", start_up},
    {0},
};
