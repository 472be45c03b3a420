#include "gc/bystanders.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "gc/witness.h"

_Atomic bool is_done;
static _Atomic size_t lists_checked;

struct cell {
    struct cell *next;
    uintptr_t stamp;
};

void build_and_check_a_list(void) {
    uintptr_t stamp = (uintptr_t)&stamp + lists_checked;
    struct cell *list = NULL;
    for (size_t index = 0; index < 500; index++) {
        struct cell *cell = collected_block(index % 50 ? 16 + index % 7 * 16 : 3000);
        if (index % 5 == 0) cell = realloc(cell, 100 + index * 8);
        *cell = (struct cell){list, stamp + index};
        list = cell;
        free(collected_block(16 + index % 5 * 16));
    }
    for (size_t index = 500; index-- > 0; list = list->next)
        assert_int_equal(list->stamp, stamp + index);
    lists_checked++;
}

void collect_repeatedly(void) {
    for (int count = 0; count < 30 || lists_checked < 30; count++)
        collect_cleanly();
    is_done = true;
}

static void (*mischief)(void);

static void collect_or_make_mischief(size_t number) {
    if (number == 0) collect_repeatedly();
    while (!is_done) {
        mischief();
        build_and_check_a_list();
    }
}

void collect_during(void (*action)(void)) {
    mischief = action;
    run_threads(4, collect_or_make_mischief);
}

void block_all_signals(void) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
}

void *sleep_for_ever(void *is_parked) {
    for (sem_t never = {0};;)
        is_parked ? pause() : sem_wait(&never);
    return NULL;
}

long times_slept(const _Atomic int *id) {
    for (char path[64], text[4096];; sched_yield()) {
        snprintf(path, sizeof path, "/proc/self/task/%d/status", *id);
        int file = open(path, O_RDONLY);
        ssize_t length = read(file, text, sizeof text - 1);
        close(file);
        text[length > 0 ? length : 0] = '\0';
        if (!strstr(text, "(sleeping)")) continue;
        return strtol(strchr(strstr(text, "\nvoluntary_ctxt_switches"), '\t'), NULL, 10);
    }
}
