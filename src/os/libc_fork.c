/* glibc's fork runs the handlers and only then takes the lock on its list of streams. A thread in fflush(NULL) holds
 * that lock while it waits for a stream, whose holder may be in malloc, waiting for a lock that our handler took.
 * Taking the list lock first, which is recursive, spares them that wait. It may be taken only by the handler that runs
 * last, as another could wait for a thread that is opening a file. */
#include "os/libc_fork.h"

#include <pthread.h>

#include "os/process.h"

/* Weak, because other C libraries have no such lock. */
__attribute__((weak)) void _IO_list_lock(void);
__attribute__((weak)) void _IO_list_unlock(void);
__attribute__((weak)) void _IO_list_resetlock(void);

typedef void fork_handler(void);

__attribute__((weak)) int __register_atfork(fork_handler *, fork_handler *, fork_handler *, void *object);

static const struct fork_handlers *registered;
static bool locks_streams;

static void prepare(void) {
    if (locks_streams) _IO_list_lock();
    registered->prepare();
}

static void resume_parent(void) {
    registered->parent();
    if (locks_streams) _IO_list_unlock();
}

static void resume_child(void) {
    registered->child();
    if (locks_streams) _IO_list_resetlock();
}

/* exit drops an object's handlers, even in the middle of another thread's fork, which would then keep the list locked.
 * Those of no object stay. */
void os_handle_forks(const struct fork_handlers *handlers) {
    registered = handlers;
    locks_streams = _IO_list_lock && _IO_list_unlock && _IO_list_resetlock && __register_atfork && os_is_before_libc();
    if (locks_streams) {
        __register_atfork(prepare, resume_parent, resume_child, NULL);
    } else {
        pthread_atfork(prepare, resume_parent, resume_child);
    }
}

/* Handlers that are registered later prepare earlier, so that libc's own list lock is taken first here too. */
void os_handle_forks_through(struct dynamic_object libc) {
    int (*add)(fork_handler *, fork_handler *, fork_handler *, void *) =
        (__typeof__(add))dynamic_address(libc, "__register_atfork");
    if (!add || !registered) return;
    add(prepare, resume_parent, resume_child, NULL);
    add((fork_handler *)dynamic_address(libc, "_IO_list_lock"),
        (fork_handler *)dynamic_address(libc, "_IO_list_unlock"),
        (fork_handler *)dynamic_address(libc, "_IO_list_resetlock"), NULL);
}
