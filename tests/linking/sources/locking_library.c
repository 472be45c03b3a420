/* A library that uses the heap and opens files with its own lock held, and takes that lock across fork. */
#include <malloc.h>

#include "workout.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock(void) {
    pthread_mutex_lock(&mutex);
}

static void unlock(void) {
    pthread_mutex_unlock(&mutex);
}

static void *allocate_for_ever(void *unused) {
    for (;;) {
        lock();
        for (int count = 0; count < 1000; count++)
            free(malloc(count % 100 ? 100000 : 5000000));
        fclose(fopen("/dev/null", "r"));
        malloc_trim(0);
        CHECK(mallinfo2().arena > 0 && mallopt(M_ARENA_MAX, 100) == 1);
        unlock();
        usleep(100);
    }
    return unused;
}

__attribute__((constructor)) static void register_handlers(void) {
    pthread_atfork(lock, unlock, unlock);
}

int plug_in_main(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, allocate_for_ever, NULL) == 0);
    for (int count = 0; count < 20; count++)
        fork_and_wait();
    return 0;
}
