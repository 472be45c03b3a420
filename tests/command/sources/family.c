/* Forks in the way that its argument names. A daemon prints its id, and loses a block before it waits to be ended. */
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lose.h"

#define WORKER_COUNT 12

static void *volatile configuration;
static sem_t is_holding;

APART void lose_in_parent(void) {
    LOSE(malloc(100));
}

APART void lose_in_child(void) {
    LOSE(malloc(20));
}

APART void configure(void) {
    configuration = malloc(3000);
}

/* As a pointer that is only in the registers of a thread, which a fork leaves behind. */
static void *hold_where_no_child_sees(void *unused) {
    static volatile uintptr_t hidden;
    hidden = ~(uintptr_t)malloc(777);
    wipe_stack();
    sem_post(&is_holding);
    while (!configuration)
        usleep(1000);
    free((void *)~hidden);
    return unused;
}

static void in_child(void (*work)(void)) {
    if (fork() == 0) {
        work();
        _exit(0);
    }
    wait(NULL);
}

static void drop_configuration(void) {
    configuration = NULL;
}

static void fork_beside_thread(void) {
    pthread_t thread;
    sem_init(&is_holding, 0, 0);
    pthread_create(&thread, NULL, hold_where_no_child_sees, NULL);
    sem_wait(&is_holding);
    in_child(lose_in_child);
    configure();
    pthread_join(thread, NULL);
}

static void serve(void) {
    lose_in_child();
    printf("%d\n", getpid());
    fflush(stdout);
    getchar();
    exit(0);
}

int main(int count, char **words) {
    const char *way = words[count - 1];
    lose_in_parent();
    if (strcmp(way, "thread") == 0) fork_beside_thread();
    for (int index = 0; strcmp(way, "workers") == 0 && index < WORKER_COUNT; index++)
        in_child(lose_in_child);
    if (strcmp(way, "drop") == 0) {
        configure();
        in_child(drop_configuration);
    }
    if (strcmp(way, "daemon") == 0 && daemon(1, 1) == 0) serve();
    if (strcmp(way, "twice") == 0 && fork() == 0) {
        setsid();
        if (fork() == 0) serve();
        _exit(0);
    }
    wait(NULL);
    return 0;
}
