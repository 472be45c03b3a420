/* A second attached thread, which takes turns with the test. Each waits inside pac_managed_call_blocking. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "managed/fixture.h"

static pthread_t companion;
static sem_t test_turn, companion_turn;

static inline void *wait_on(void *semaphore) {
    while (sem_wait(semaphore) != 0)
        continue;
    return semaphore;
}

ALWAYS_INLINE void await(sem_t *turn) {
    wipe_stack();
    assert_ptr_equal(pac_managed_call_blocking(self, wait_on, turn), turn);
}

ALWAYS_INLINE void yield_to_test(void) {
    sem_post(&test_turn);
    await(&companion_turn);
}

ALWAYS_INLINE void yield_to_companion(void) {
    sem_post(&companion_turn);
    await(&test_turn);
}

static inline void *run_companion(void *work) {
    attach();
    ((void (*)(void))work)();
    detach();
    return NULL;
}

/* Returns once `work` has posted the test's turn. */
static inline void start_companion(void (*work)(void)) {
    sem_init(&test_turn, 0, 0);
    sem_init(&companion_turn, 0, 0);
    assert_int_equal(pthread_create(&companion, NULL, run_companion, (void *)work), 0);
    await(&test_turn);
}

static inline void *wait_for_exit(void *thread) {
    assert_int_equal(pthread_join(*(pthread_t *)thread, NULL), 0);
    return NULL;
}

/* Gives it a last turn. */
static inline void join_companion(void) {
    sem_post(&companion_turn);
    pac_managed_call_blocking(self, wait_for_exit, &companion);
}

/* Runs a thread that starts unattached, and waits for it. */
static inline void run_thread(void *(*work)(void *unused)) {
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, work, NULL), 0);
    pac_managed_call_blocking(self, wait_for_exit, &thread);
}

/* The flags that allow several threads. */
static const unsigned threaded_modes[] = {0, PAC_MANAGED_COLLECTOR_THREAD};
