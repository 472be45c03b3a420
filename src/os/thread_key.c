#include "os/thread_key.h"

#include <stddef.h>

/* A second glibc, loaded by dlmopen, numbers its own keys from 0 and keeps their values in the same slots of each
 * thread. So ours is the last of the slots that need no allocation, whose destructor also runs after the others'. */
#ifdef __GLIBC__
#define WANTED_KEY 31
#else
#define WANTED_KEY 0
#endif

bool os_create_thread_key(pthread_key_t *key, void (*destructor)(void *value)) {
    pthread_key_t taken[WANTED_KEY + 1];
    size_t count = 0;
    while (count <= WANTED_KEY && pthread_key_create(&taken[count], destructor) == 0) {
        if (taken[count++] + 1 > WANTED_KEY) break;
    }
    if (count == 0) return false;
    *key = taken[--count];
    while (count > 0)
        pthread_key_delete(taken[--count]);
    return true;
}
