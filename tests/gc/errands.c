#include "gc/errands.h"

#include <pthread.h>
#include <semaphore.h>

#include "gc/witness.h"

static sem_t asked;
static sem_t done;
static void (*next_errand)(uintptr_t argument);
static uintptr_t next_argument;

static void *serve(void *unused) {
    for (;;) {
        while (sem_wait(&asked) != 0)
            continue;
        next_errand(next_argument);
        wipe_stack();
#if defined(__x86_64__) /* the errand may have left a pointer in a register too */
        __asm__ volatile("xor %%r8d, %%r8d; xor %%r9d, %%r9d; xor %%r10d, %%r10d\n"
                         ".irp n,0,1,2,3,4,5,6,7; pxor %%xmm\\n, %%xmm\\n; .endr" ::
                             : "r8", "r9", "r10", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7");
#else
        __asm__ volatile(".irp n,1,2,3,4,5,6,7,8,9,10,11; mov x\\n, 0; movi v\\n\\().2d, 0; .endr; movi v0.2d, 0" ::
                             : "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "x11", "v0", "v1", "v2",
                               "v3", "v4", "v5", "v6", "v7", "v8", "v9", "v10", "v11");
#endif
        sem_post(&done);
    }
    return unused;
}

void on_other_thread(void (*errand)(uintptr_t argument), uintptr_t argument) {
    pthread_t thread;
    if (!next_errand) assert_int_equal(pthread_create(&thread, NULL, serve, NULL), 0);
    next_errand = errand;
    next_argument = argument;
    sem_post(&asked);
    while (sem_wait(&done) != 0)
        continue;
}
