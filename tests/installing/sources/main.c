/* A threaded program that allocates only through libc, so that a linker sees no need for a malloc. */
#define _GNU_SOURCE 1
#include <pthread.h>
#include <stdio.h>

static char *volatile kept[2];

static void *make_text(void *slot) {
    char *text = NULL;
    if (asprintf(&text, "%20000000d", 1) < 0) return NULL;
#ifndef LEAKS
    *(char *volatile *)slot = text;
#endif
    return slot;
}

int main(void) {
    pthread_t thread;
    void *result = NULL;
    if (pthread_create(&thread, NULL, make_text, (void *)&kept[0]) != 0 || !make_text((void *)&kept[1])) return 1;
    return pthread_join(thread, &result) != 0 || !result;
}
