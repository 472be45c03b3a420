/* Prints its id, and then answers each order on its standard input with a line. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lose.h"

struct cache {
    long unused;
    void **entries;
};

static struct cache *volatile cache;
static _Thread_local void *volatile held_by_thread;
static size_t entry_count;
static volatile sig_atomic_t signal_count;

APART void make_cache(void) {
    cache = malloc(sizeof *cache);
    cache->entries = calloc(1000, sizeof(void *));
}

APART void grow_cache(void) {
    for (int index = 0; index < 100; index++)
        cache->entries[entry_count++] = malloc(5000);
}

APART void lose_request(void) {
    LOSE(malloc(300));
}

static void *churn(void *unused) {
    for (size_t size = 0;; size++)
        free(malloc(size % 3000));
    return unused;
}

static void count_signal(int number) {
    signal_count += number != 0;
}

static int count_disturbances(void) {
    return signal_count + (waitpid(-1, NULL, WNOHANG) != -1 || errno != ECHILD);
}

int main(void) {
    pthread_t thread;
    signal(SIGCHLD, count_signal);
    make_cache();
    printf("%d\n", getpid());
    for (char order[32]; fflush(stdout) == 0 && fgets(order, sizeof order, stdin);) {
        if (order[0] == 'g') grow_cache();
        if (order[0] == 'h') held_by_thread = malloc(9000000);
        if (order[0] == 'l') lose_request();
        if (order[0] == 't') pthread_create(&thread, NULL, churn, NULL);
        wipe_stack();
        printf("%d\n", count_disturbances());
    }
    return 0;
}
