/* With this defined, glibc's macros would need the unwinder, which is not in libc. */
#undef __EXCEPTIONS

#include "os/cleanup.h"

#include <pthread.h>

void *os_call_with_cleanup(void *(*function)(void *data), void *data, void (*cleanup)(void *context), void *context) {
    void *volatile result = NULL;
    pthread_cleanup_push(cleanup, context);
    result = function(data);
    pthread_cleanup_pop(0);
    return result;
}
