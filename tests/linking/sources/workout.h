/* What the programs here do once they are running: allocate in every tier, from two threads, and fork. */
#pragma once

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition)                                            \
    do {                                                            \
        if (condition) break;                                       \
        fprintf(stderr, "line %d: not %s\n", __LINE__, #condition); \
        _exit(1);                                                   \
    } while (0)

static inline void *use_every_tier(void *unused) {
    for (size_t size = 8; size < 10000000; size *= 3) {
        for (int count = 0; count < (size < 2000 ? 100 : 2); count++) {
            char *block = (char *)malloc(size);
            CHECK(block);
            block[size - 1] = 'x';
            block = (char *)realloc(block, 2 * size);
            CHECK(block && block[size - 1] == 'x');
            free(block);
        }
    }
    free(strdup("from libc"));
    return unused;
}

static inline void fork_and_wait(void) {
    pid_t child = fork();
    if (child == 0) {
        use_every_tier(NULL);
        _exit(0);
    }
    int status = -1;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static inline void work_out(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, use_every_tier, NULL) == 0);
    use_every_tier(NULL);
    fork_and_wait();
    CHECK(pthread_join(thread, NULL) == 0);
}
