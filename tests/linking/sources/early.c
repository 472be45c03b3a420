/* A library whose constructor runs before ours. Its first call comes from the place in libc that FIRST names, and its
 * fork handlers allocate while ours hold every lock. */
#include <dlfcn.h>

#include "workout.h"

#ifndef FIRST
#define FIRST 0
#endif

static void do_nothing(void) {
}

static void allocate(void) {
    use_every_tier(NULL);
}

static void call_directly(void) {
    allocate();
}

/* Past the first few dozen, these tables grow with a lock held. */
static void call_from_atfork(void) {
    for (int count = 0; count < 200; count++)
        pthread_atfork(do_nothing, do_nothing, do_nothing);
}

static void call_from_atexit(void) {
    for (int count = 0; count < 200; count++)
        atexit(do_nothing);
}

static void call_from_setspecific(void) {
    pthread_key_t key = 0;
    for (int count = 0; count < 100; count++)
        pthread_key_create(&key, NULL);
    CHECK(pthread_setspecific(key, &key) == 0);
    allocate();
    CHECK(pthread_getspecific(key) == &key);
}

static void call_from_dlopen(void) {
    CHECK(!dlopen("no such library", RTLD_NOW) && dlerror());
}

static void call_from_stdio(void) {
    fclose(fopen("/dev/null", "r"));
}

__attribute__((constructor)) static void run_early(void) {
    void (*const places[])(void) = {call_directly,         call_from_atfork, call_from_atexit,
                                    call_from_setspecific, call_from_dlopen, call_from_stdio};
    places[FIRST]();
    pthread_atfork(allocate, allocate, allocate);
}
