/* Exits while another thread's fork is in our handler, which has to wait for a stream until the destructors have run.
 */
#include "workout.h"

void _IO_list_lock(void);
void _IO_list_unlock(void);

static void *fork_once(void *unused) {
    if (fork() == 0) _exit(0);
    return unused;
}

/* The C library flushes streams last of all, with its list of them locked. */
static ssize_t let_fork_go_on(void *cookie, const char *bytes, size_t size) {
    (void)cookie, (void)bytes;
    _IO_list_unlock();
    _IO_list_unlock();
    usleep(100000);
    _IO_list_lock();
    return (ssize_t)size;
}

int main(void) {
    pthread_t thread;
    alarm(20);
    fputs("last", fopencookie(NULL, "w", (cookie_io_functions_t){.write = let_fork_go_on}));
    _IO_list_lock();
    CHECK(pthread_create(&thread, NULL, fork_once, NULL) == 0);
    usleep(100000);
    return 0;
}
