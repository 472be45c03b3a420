/* Any bytes as a script of phases, checked against the model.
 *
 * Each input runs in a child of a process that never uses the heap, so a finding depends on its own input alone. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bits.h"
#include "support/model.h"
#include "support/phases.h"
#include "support/random.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t size_max, unsigned seed);

/* The most phases that one mutation adds. */
#define NEW_PHASES_MAX 64

/* libFuzzer's counters of coverage, and the memory through which a child hands them to its parent. A declaration
 * of the linker's own names would displace the compiler's, and libFuzzer would then see no counters. */
__asm__(".set counters_start, __start___sancov_cntrs\n.set counters_end, __stop___sancov_cntrs");
extern uint8_t counters_start[], counters_end[];
static uint8_t *shared_counters;

static size_t counters_size(void) {
    return bytes_between(counters_start, counters_end);
}

int LLVMFuzzerInitialize(const int *argc, char ***argv) {
    (void)argc, (void)argv;
    model_set_up();
    shared_counters = mmap(NULL, counters_size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared_counters == MAP_FAILED) abort();
    return 0;
}

/* Replaces some whole phases by random ones, or changes a few bytes. libFuzzer's own mutations shift bytes, which
 * changes the meaning of every phase after them. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t size_max, unsigned seed) {
    uint64_t random = seed;
    size_t count = size / PHASE_SIZE;
    if (count > 0 && random_below(&random, 4) == 0) {
        for (size_t changes = random_between(&random, 1, 8); changes > 0; changes--)
            data[random_below(&random, size)] = (uint8_t)random_next(&random);
        return size;
    }
    size_t first = random_between(&random, 0, count);
    size_t removed = random_between(&random, 0, count - first);
    size_t added = min_size(random_between(&random, 1, NEW_PHASES_MAX), size_max / PHASE_SIZE - (count - removed));
    uint8_t *gap = data + first * PHASE_SIZE;
    memmove(gap + added * PHASE_SIZE, gap + removed * PHASE_SIZE, (count - first - removed) * PHASE_SIZE);
    for (size_t index = 0; index < added * PHASE_SIZE; index++)
        gap[index] = (uint8_t)random_next(&random);
    return (count - removed + added) * PHASE_SIZE;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    pid_t child = fork();
    if (child < 0) abort();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL); /* a child that hangs ends with libFuzzer's timeout */
        phases_run(data, size);
        memcpy(shared_counters, counters_start, counters_size());
        _exit(0);
    }
    int status = 0;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    /* A child that fails has libFuzzer's handlers, which print its stack and save the input before they exit. */
    if (!WIFEXITED(status)) abort();
    if (WEXITSTATUS(status) != 0) _exit(WEXITSTATUS(status));
    memcpy(counters_start, shared_counters, counters_size());
    return 0;
}
